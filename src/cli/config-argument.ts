// Works out which word of the command line, if any, is the config's path.
import { readFileSync, statSync } from 'node:fs';
import { basename } from 'node:path';
import { Command } from 'commander';
import { holdsConfig } from '../app/load-config.js';
import { addCustomCommands } from './custom.js';
import { findCommand, findOption } from './find-command.js';
import { failure, oneLine } from './output.js';

const SCRIPT = /\.[cm]?[jt]s$/;
const EXPORTS = /\bexport\s+default\b|\bexport\s*\{[^}]*\bdefault\b|\bexports(\.default)?\s*=/;
const SIGNS_OF_CONFIG = /config|\bapp\b|\.\.\./i;

/** A command line whose config argument has been found. */
export interface CommandLine {
  /** The words for commander to parse. */
  argv: string[];
  /** The name of the subcommand that was typed. */
  name?: string;
  /** The config that custom commands come from. A built-in command calls `takeConfigPath` instead. */
  configPath?: string;
}

/** Finds the config ahead of parsing, since it may define the command. `program` has only the built-in ones. */
export async function readCommandLine(program: Command, words: string[]): Promise<CommandLine> {
  const argv = liftConfig(words);
  const [name] = program.parseOptions(argv).operands;
  const configPath = program.opts<{ config?: string }>().config;
  if (name === undefined || configPath !== undefined || findCommand(program, name))
    return { argv, name, configPath };
  return takeTrailingConfig(argv, name);
}

/** Returns the config's path for a built-in command that has been parsed: its last argument, or else `-c`. */
export function takeConfigPath(command: Command): string | undefined {
  const positional = command.processedArgs.at(-1) as string | undefined;
  if (positional !== undefined) return positional;
  const { config, retry } = command.optsWithGlobals<{ config?: string; retry?: string | boolean }>();
  if (typeof retry !== 'string' || !retry.includes('.')) return config;
  // No event id has a dot, so `--retry live.js` is a bare `--retry` followed by the config.
  command.setOptionValue('retry', true);
  return retry;
}

/** Turns a script named `pecan.*` or `config.*` into `--config`, wherever it stands, unless `-c` is given. */
function liftConfig(argv: string[]): string[] {
  const isConfig = (word: string): boolean =>
    /^(pecan\.|config\.).*[jt]s$/.test(basename(word)) &&
    !!statSync(word, { throwIfNoEntry: false })?.isFile();
  const at = argv.findIndex((word, index) => index > 0 && !word.startsWith('-') && isConfig(word));
  return at < 0 || argv.some((word) => /^(-c|--config)/.test(word))
    ? argv
    : ['--config', argv[at] as string, ...argv.toSpliced(at, 1)];
}

/** Loads a file only if it looks like a config. If that fails it throws, since the default config could do harm. */
async function isConfigFile(word: string): Promise<boolean> {
  const text = statSync(word, { throwIfNoEntry: false })?.isFile() ? readFileSync(word, 'utf8') : '';
  const isLikely = /\.config\.\w+$/.test(word) || (EXPORTS.test(text) && SIGNS_OF_CONFIG.test(word + text));
  try {
    return isLikely && (await holdsConfig(word));
  } catch (error) {
    throw failure(`${oneLine(error)} If ${word} is not meant as the config, name the config with -c.`);
  }
}

/** Whether a custom command's flag takes a value. It asks the default config, since no other is known yet. */
async function takesValue(name: string, flag: string): Promise<boolean> {
  const known = new Command();
  await addCustomCommands(known, undefined, name).catch(() => {});
  const option = findOption(known, name, flag);
  return !!option && (option.required || option.optional);
}

/** Takes the config from the end of a custom command's arguments, if it is there. */
async function takeTrailingConfig(argv: string[], name: string): Promise<CommandLine> {
  for (let at = argv.length - 1; at > argv.indexOf(name); at--) {
    const [before, word] = argv.slice(at - 1, at + 1) as [string, string];
    if (word.startsWith('-')) continue;
    if (!argv.slice(0, at + 1).some((earlier) => SCRIPT.test(earlier))) break;
    if (before.startsWith('-') && (await takesValue(name, before))) continue;
    if (SCRIPT.test(word) && (await isConfigFile(word)))
      return { argv: argv.toSpliced(at, 1), name, configPath: word };
    break;
  }
  return { argv, name };
}
