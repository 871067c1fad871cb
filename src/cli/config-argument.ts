import { readFileSync, statSync } from 'node:fs';
import { basename } from 'node:path';
import { holdsConfig } from '../app/load-config.js';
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

/**
 * Whether a custom command's last word is a config, and not an argument of its own. To run on the wrong
 * config could do harm, so a doubt is a refusal. A file that shows no sign of being one is never loaded.
 */
export async function isConfigFile(word: string): Promise<boolean> {
  if (!/\.[cm]?[jt]s$/.test(word)) return false;
  const isFile = !!statSync(word, { throwIfNoEntry: false })?.isFile();
  const isLikely =
    /(^|[/\\.])configs?[/\\.]/.test(word) ||
    (isFile && /\bdefineConfig\b|\bapp\s*:\s*\{|export default \{\s*\.\.\./.test(readFileSync(word, 'utf8')));
  try {
    return isLikely && (await holdsConfig(word));
  } catch (error) {
    throw failure(`${oneLine(error)} If ${word} is not meant as the config, name the config with -c.`);
  }
}
