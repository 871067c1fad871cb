import { readFileSync, statSync } from 'node:fs';
import { basename } from 'node:path';
import { Command } from 'commander';
import { holdsConfig } from '../app/load-config.js';
import { addCustomCommands } from './custom.js';
import { failure, oneLine } from './output.js';

/** Lets a config's path stand anywhere, as in `pecan wget pecan.config.ts /`. */
export function liftConfig(argv: string[]): string[] {
  const isConfig = (word: string): boolean =>
    /^(pecan\.|config\.).*[jt]s$/.test(basename(word)) &&
    !!statSync(word, { throwIfNoEntry: false })?.isFile();
  const at = argv.findIndex((word, index) => index > 0 && !word.startsWith('-') && isConfig(word));
  return at < 0 || argv.some((word) => /^(-c|--config)/.test(word))
    ? argv
    : ['--config', argv[at] as string, ...argv.toSpliced(at, 1)];
}

const SCRIPT = /\.[cm]?[jt]s$/;
const EXPORTS = /\bexport\s+default\b|\bexport\s*\{[^}]*\bdefault\b|\bexports(\.default)?\s*=/;
const SIGNS_OF_CONFIG = /config|\bapp\b|\.\.\./i;

/** To run on the wrong config could do harm, so a doubt is a refusal. Only a module that could be one is loaded. */
async function isConfigFile(word: string): Promise<boolean> {
  const text = statSync(word, { throwIfNoEntry: false })?.isFile() ? readFileSync(word, 'utf8') : '';
  const isLikely = /\.config\.\w+$/.test(word) || (EXPORTS.test(text) && SIGNS_OF_CONFIG.test(word + text));
  try {
    return isLikely && (await holdsConfig(word));
  } catch (error) {
    throw failure(`${oneLine(error)} If ${word} is not meant as the config, name the config with -c.`);
  }
}

/** By the default config's account of the command, since no other is known yet. */
async function takesValue(name: string, flag: string): Promise<boolean> {
  const known = new Command();
  await addCustomCommands(known, undefined, name).catch(() => {});
  const option = known.commands
    .find((command) => command.name() === name)
    ?.options.find(({ short, long }) => flag === short || flag === long);
  return !!option && (option.required || option.optional);
}

/** Takes the config from the end of a custom command's arguments, if it is there. */
export async function takeTrailingConfig(
  argv: string[],
  name: string,
): Promise<[argv: string[], config?: string]> {
  for (let at = argv.length - 1; at > argv.indexOf(name); at--) {
    const [before, word] = argv.slice(at - 1, at + 1) as [string, string];
    if (word.startsWith('-')) continue;
    if (!argv.slice(0, at + 1).some((earlier) => SCRIPT.test(earlier))) break;
    if (before.startsWith('-') && (await takesValue(name, before))) continue;
    if (SCRIPT.test(word) && (await isConfigFile(word))) return [argv.toSpliced(at, 1), word];
    break;
  }
  return [argv];
}
