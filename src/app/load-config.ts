import { existsSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { messageOf, PecanError } from '../core/errors.js';
import { isObject } from '../core/options.js';
import type { Config } from './config-types.js';
import { publishConfig, resolveConfig } from './config.js';
import { ownFolder } from '../core/manifests.js';
import { defaultExport, importFile, IS_UNDER_JEST } from './packages.js';

const DEFAULT_NAMES = ['ts', 'mts', 'cts', 'js', 'mjs', 'cjs'].map(
  (extension) => `pecan.config.${extension}`,
);

/** Resolves `path`, else `PECAN_CONFIG`, else `./pecan.config.*`. Returns undefined if there is none. */
export function locateConfig(path?: string): string | undefined {
  const named = path ?? (process.env.PECAN_CONFIG || DEFAULT_NAMES.find((name) => existsSync(name)));
  return named === undefined ? undefined : resolve(named);
}

/** Like `locateConfig`, but throws unless the file exists. */
export function findConfig(path?: string): string {
  const file = locateConfig(path);
  const invalid = (message: string): PecanError => new PecanError('PECAN_INVALID_CONFIG', message);
  if (!file)
    throw invalid(
      `No pecan.config.ts or .js in ${process.cwd()}. Give a config's path, or set PECAN_CONFIG.`,
    );
  const stats = statSync(file, { throwIfNoEntry: false });
  if (!stats) throw invalid(`The config ${file} does not exist.`);
  if (stats.isDirectory())
    throw invalid(
      `The config ${file} is a directory. Give the file, such as ${join(file, 'pecan.config.ts')}.`,
    );
  return file;
}

let hasTypeScript = false;

/** Uses the project's own tsx, so that this package need not depend on a compiler. */
async function enableTypeScript(file: string): Promise<void> {
  if (hasTypeScript || IS_UNDER_JEST) return;
  let tsx;
  try {
    tsx = createRequire(file).resolve('tsx');
  } catch {
    throw new PecanError(
      'PECAN_MISSING_PEER',
      `${file} is TypeScript, which needs tsx. Run: npm install --save-dev tsx`,
    );
  }
  const tsconfig = join(dirname(file), 'tsconfig.json');
  if (existsSync(tsconfig)) process.env.TSX_TSCONFIG_PATH ??= tsconfig;

  await import(pathToFileURL(tsx).href);
  hasTypeScript = true;
}

/** Finds the file and line of the application's code that threw, since a one-line message shows no stack. */
function whereThrown(error: unknown): string {
  const frames = error instanceof Error ? (error.stack ?? '').split('\n') : [];
  const own = frames
    .map((line) => /(?:file:\/\/)?((?:\/|[A-Z]:\\)[^\s()]+?:\d+)/.exec(line)?.[1])
    .find(
      (place) =>
        place &&
        !/node_modules|^\/modules\//.test(place) &&
        existsSync(place.replace(/:\d+$/, '')) &&
        // With source maps, the package's own frames name its sources.
        !['dist', 'src'].some((folder) => place.startsWith(join(ownFolder(), folder))),
    );
  return own && !messageOf(error).includes(own) ? ` (${own})` : '';
}

async function importConfig(file: string): Promise<unknown> {
  if (/\.[cm]?ts$/.test(file)) await enableTypeScript(file);
  try {
    return defaultExport(await importFile(file));
  } catch (cause) {
    if (cause instanceof PecanError) throw cause;
    throw new PecanError(
      'PECAN_INVALID_CONFIG',
      `Cannot load ${file}: ${messageOf(cause)}${whereThrown(cause)}`,
      { cause },
    );
  }
}

/** Whether the file exports a config of ours, and not, say, another tool's. */
export async function holdsConfig(path: string): Promise<boolean> {
  const exported = await importConfig(findConfig(path));
  return isObject(exported) && isObject(exported.app) && 'root' in exported.app;
}

/**
 * Loads and checks a config file.
 * @example const app = await makeApp(await loadConfig('pecan.config.ts'));
 */
export async function loadConfig(path?: string): Promise<Config> {
  const file = findConfig(path);
  const config = resolveConfig(await importConfig(file), file, dirname(file));
  publishConfig(config);
  return config;
}
