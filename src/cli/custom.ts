import type { Command as Program } from 'commander';
import type { Express } from 'express';
import type { Command, Config } from '../app/config-types.js';
import { folderOf } from '../app/config.js';
import { loadConfig, locateConfig } from '../app/load-config.js';
import { makeApp } from '../app/make-app.js';
import { discover, instantiate, isCommand } from '../app/packages.js';
import { PecanError } from '../core/errors.js';
import { findCommand } from './find-command.js';
import { betweenSetupAndTeardown } from './lifetime.js';
import { oneLine } from './output.js';

/** Adds the config's commands, then those of installed packages. `wanted` is the command that was typed. */
export async function addCustomCommands(
  program: Program,
  path: string | undefined,
  wanted: string | undefined,
): Promise<void> {
  try {
    const config = locateConfig(path) ? await loadConfig(path) : undefined;
    for (const command of (config?.commands ?? []).map(instantiate) as Command[]) {
      if (!isCommand(command) || typeof command.name !== 'string' || findCommand(program, command.name)) {
        throw new PecanError(
          'PECAN_INVALID_PLUGIN',
          `The command '${String(command?.name)}' needs a run function and a name of its own.`,
        );
      }
      add(program, command, config);
    }
    const installed = (await discover(config ? folderOf(config) : process.cwd())).filter(
      isCommand,
    ) as Command[];
    for (const command of installed) if (!findCommand(program, command.name)) add(program, command, config);
  } catch (error) {
    if (wanted !== undefined && wanted !== 'help') throw error;
    console.error(`pecan: custom commands are not listed: ${oneLine(error)}`);
  }
}

function add(program: Program, custom: Command, loaded: Config | undefined): void {
  const command = program.command(custom.name).description(custom.description ?? '');
  const names = [custom.arguments ?? []].flat().join(' ');
  if (names) command.arguments(names);
  for (const option of custom.options ?? []) command.option(option.flags, option.description, option.default);
  command.action(async () => {
    const config = loaded ?? (await loadConfig());
    let app: Promise<Express> | undefined;
    const loadApp = (): Promise<Express> => (app ??= makeApp(config));
    await betweenSetupAndTeardown(config, () =>
      custom.run({ args: command.args, options: command.opts(), config, loadApp }),
    );
  });
}
