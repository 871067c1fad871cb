import { Command, InvalidArgumentError, Option } from 'commander';
import type { Config } from '../app/config-types.js';
import { findConfig, loadConfig } from '../app/load-config.js';
import { ownFolder, readManifest } from '../app/packages.js';
import { liftConfig, takeTrailingConfig } from './config-argument.js';
import { create, TEMPLATES } from './create.js';
import { addCustomCommands } from './custom.js';
import { explain } from './explain.js';
import { printOpenApi, printRoutes } from './inspect.js';
import { cron } from './plugins.js';
import { superviseServer } from './reload.js';
import { serve } from './serve.js';
import { shell } from './shell.js';
import { worker, type WorkerOptions } from './worker.js';

const VERSION_FLAGS = ['-V', '--version'];

function parsePort(text: string): number {
  if (/^\d+$/.test(text) && Number(text) <= 65535) return Number(text);
  throw new InvalidArgumentError('A port is a number from 0 to 65535.');
}

function parseCount(text: string): number {
  if (/^[1-9]\d{0,2}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Give a number from 1 to 999.');
}

export async function runProgram(words: string[]): Promise<void> {
  let argv = liftConfig(words);
  const program = new Command('pecan')
    .description('Creates, serves and inspects an express-pecan application.')
    .option('-c, --config <file>', 'the config (default: $PECAN_CONFIG, or ./pecan.config.*)')
    .configureHelp({ showGlobalOptions: true });
  const pathOf = (positional?: string): string | undefined =>
    positional ?? program.opts<{ config?: string }>().config;
  const withConfig = <Options>(
    command: Command,
    act: (config: Config, options: Options, args: string[]) => unknown,
  ): void => {
    command.argument('[config]', 'the config file').action(async () => {
      const args = command.processedArgs as string[];
      await act(await loadConfig(pathOf(args.at(-1))), command.opts() as Options, args);
    });
  };

  program
    .command('create')
    .description('create a project in a new folder')
    .argument('[name]', 'the folder, which must be new or empty')
    .addOption(new Option('-t, --template <name>', 'the kind of project').choices(TEMPLATES).default('base'))
    .action((name: string | undefined, { template }: { template: string }) => create(name, template));
  program
    .command('serve')
    .description('serve the application')
    .argument('[config]', 'the config file')
    .option('--reload', 'restart when code, templates or the config change')
    .option('-p, --port <number>', "in place of the config's port", parsePort)
    .action(async (path: string | undefined, { reload, port }: { reload?: boolean; port?: number }) =>
      reload ? superviseServer(pathOf(path), port) : serve(await loadConfig(pathOf(path)), port),
    );
  withConfig(
    program.command('shell').description('open a REPL with conf, expressApp and the request client app'),
    shell,
  );
  withConfig(
    program
      .command('routes')
      .description('list every URL with its handler, checks and hooks')
      .option('--json', 'print JSON'),
    printRoutes,
  );
  withConfig(
    program
      .command('explain')
      .description('show how a request is dispatched, without running its method')
      .argument('<method>', 'an HTTP method')
      .argument('<path>', 'a path, with any query')
      .option(
        '-H, --header <header>',
        "a request header, as 'Name: value'",
        (header: string, earlier: string[] = []) => [...earlier, header],
      ),
    explain,
  );
  withConfig(
    program
      .command('openapi')
      .description('print the OpenAPI document')
      .option('--title <text>', "default: package.json's name")
      .option('--api-version <text>', "default: package.json's version")
      .option('--base-path <path>', 'where the application is mounted'),
    printOpenApi,
  );
  withConfig(
    program
      .command('cron')
      .description('run the cron plugins on their schedules')
      .addOption(new Option('--list', 'show each schedule and its last success').conflicts('run'))
      .option('--run <name>', 'run one plugin now'),
    cron,
  );
  const workerOptions = [
    new Option('--processes <number>', 'keep this many processes running').argParser(parseCount),
    new Option('--failed', 'show the events that ran out of attempts'),
    new Option('--retry [id]', 'queue the failed events again, or one of them'),
    new Option('--discard <id>', 'delete a failed event'),
    new Option('--forget <name>', 'stop queueing events for a worker that was removed'),
  ];
  const workerCommand = program
    .command('worker')
    .description('run the event workers')
    .argument('[config]', 'the config file')
    .action(async (path: string | undefined, options: WorkerOptions) => {
      // In `--retry live.js` it is the config, since no id has a dot.
      const misplaced =
        typeof options.retry === 'string' && options.retry.includes('.') ? options.retry : undefined;
      const file = findConfig(pathOf(path ?? misplaced));
      await worker(await loadConfig(file), misplaced && !path ? { retry: true } : options, file);
    });
  for (const option of workerOptions)
    workerCommand.addOption(
      option.conflicts(
        workerOptions.filter((other) => other !== option).map((other) => other.attributeName()),
      ),
    );

  const [name] = program.parseOptions(argv).operands;
  const typed = (): Command | undefined => program.commands.find((command) => command.name() === name);
  // A built-in command, and the version, never wait for or fail on a config that they may not need.
  if (!typed() && (name !== undefined || !argv.some((word) => VERSION_FLAGS.includes(word)))) {
    let path = pathOf();
    if (name !== undefined && path === undefined) [argv, path] = await takeTrailingConfig(argv, name);
    await addCustomCommands(program, path, name);
  }
  // The program's options are taken wherever they stand, so a command's own would never be seen.
  const isFree = (flag: string): boolean =>
    !typed()?.options.some(({ short, long }) => flag === short || flag === long);
  const flags = VERSION_FLAGS.filter(isFree).join(', ');
  if (flags) program.version(readManifest(ownFolder())?.manifest.version ?? '', flags);
  await program.parseAsync(argv, { from: 'user' });
}
