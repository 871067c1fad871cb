import { Command, InvalidArgumentError, Option } from 'commander';
import type { Config } from '../app/config-types.js';
import { findConfig, loadConfig } from '../app/load-config.js';
import { ownFolder, readManifest } from '../core/manifests.js';
import { readCommandLine, takeConfigPath } from './config-argument.js';
import { create, TEMPLATES } from './create.js';
import { addCustomCommands } from './custom.js';
import { explain } from './explain.js';
import { findCommand, findOption } from './find-command.js';
import { printOpenApi, printRoutes } from './inspect.js';
import { betweenSetupAndTeardown } from './lifetime.js';
import { cron, type CronOptions } from './plugins.js';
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
  const program = new Command('pecan')
    .description('Creates, serves and inspects an express-pecan application.')
    .option('-c, --config <file>', 'the config (default: $PECAN_CONFIG, or ./pecan.config.*)')
    .configureHelp({ showGlobalOptions: true });
  const withConfig = <Options>(
    command: Command,
    act: (config: Config, options: Options, args: string[]) => unknown,
  ): void => {
    command.argument('[config]', 'the config file').action(async () => {
      const config = await loadConfig(takeConfigPath(command));
      await betweenSetupAndTeardown(config, () =>
        act(config, command.opts() as Options, command.processedArgs as string[]),
      );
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
    .action(async (_path, { reload, port }: { reload?: boolean; port?: number }, command: Command) => {
      const path = takeConfigPath(command);
      await (reload ? superviseServer(path, port) : serve(await loadConfig(path), port));
    });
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
  program
    .command('cron')
    .description('run the cron plugins on their schedules')
    .argument('[config]', 'the config file')
    .addOption(new Option('--list', 'show each schedule and its last success').conflicts('run'))
    .option('--run <name>', 'run one plugin now')
    .action(async (_path, options: CronOptions, command: Command) =>
      cron(await loadConfig(takeConfigPath(command)), options),
    );
  const workerOptions = [
    new Option('--processes <number>', 'keep this many processes running').argParser(parseCount),
    new Option('--status', 'show how many events wait for each worker, and how many have failed'),
    new Option('--failed', 'show the events that ran out of attempts'),
    new Option('--retry [id]', 'queue the failed events again, or one of them'),
    new Option('--discard <id>', 'delete a failed event'),
    new Option('--forget <name>', 'stop queueing events for a worker that was removed'),
  ];
  const workerCommand = program
    .command('worker')
    .description('run the event workers')
    .option('--json', 'with --status, print JSON')
    .argument('[config]', 'the config file')
    .action(async () => {
      const file = findConfig(takeConfigPath(workerCommand));
      await worker(await loadConfig(file), workerCommand.opts<WorkerOptions>(), file);
    });
  for (const option of workerOptions)
    workerCommand.addOption(
      option.conflicts(
        workerOptions.filter((other) => other !== option).map((other) => other.attributeName()),
      ),
    );

  const { argv, name, configPath } = await readCommandLine(program, words);
  // Built-in commands and --version skip this, so that a slow or broken config cannot affect them.
  const isVersion = name === undefined && argv.some((word) => VERSION_FLAGS.includes(word));
  if (!isVersion && !findCommand(program, name)) await addCustomCommands(program, configPath, name);
  // Commander takes a global option wherever it stands, so leave out a flag that the command also has.
  const flags = VERSION_FLAGS.filter((flag) => !findOption(program, name, flag)).join(', ');
  if (flags) program.version(readManifest(ownFolder())?.manifest.version ?? '', flags);
  await program.parseAsync(argv, { from: 'user' });
}
