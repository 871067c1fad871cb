import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import vm from 'node:vm';
import { messageOf, PecanError } from '../core/errors.js';
import { isObject } from '../core/options.js';

export interface Manifest {
  name?: string;
  version?: string;
  type?: string;
  files?: string[];
  dependencies?: Record<string, string>;
  devDependencies?: Record<string, string>;
  optionalDependencies?: Record<string, string>;
  pecan?: { plugins?: string; commands?: string };
}

/** A function, since an ES module bundle has no `__dirname`, and only commands ask. */
export function ownFolder(): string {
  return resolve(__dirname, '../..');
}

/** Jest's sandbox refuses `import()`, and compiles what is required by its own rules. A child process has the variable too. */
export const IS_UNDER_JEST =
  process.env.JEST_WORKER_ID !== undefined && 'expect' in globalThis && !('SourceTextModule' in vm);

export async function importFile(file: string): Promise<object> {
  if (!IS_UNDER_JEST) return (await import(pathToFileURL(file).href)) as object;
  return { default: createRequire(file)(file) as unknown };
}

/** The nearest package.json at `within`, looking in `start` and then in each folder above it. */
export function readManifest(
  start: string,
  within = '.',
): { folder: string; manifest: Manifest } | undefined {
  const folder = resolve(start, within);
  const file = join(folder, 'package.json');
  if (existsSync(file))
    return { folder, manifest: JSON.parse(readFileSync(file, 'utf8').replace(/^\ufeff/, '')) as Manifest };
  return dirname(start) === start ? undefined : readManifest(dirname(start), within);
}

/** A module compiled to CommonJS has its default export one level further down. */
export function defaultExport(module: { default?: unknown }): unknown {
  const value = module.default;
  return isObject(value) && value.__esModule ? value.default : value;
}

/** A command only runs. A plugin that runs also has an `interval`. */
export function isCommand(value: unknown): boolean {
  return (
    isObject(value) && typeof value.run === 'function' && !('interval' in value) && !('enabled' in value)
  );
}

export function instantiate(value: unknown): unknown {
  return typeof value === 'function' ? new (value as new () => unknown)() : value;
}

/** The plugins and commands of the project's direct dependencies that name a file under `pecan`. */
export async function discover(start: string): Promise<unknown[]> {
  const project = readManifest(start);
  if (!project) return [];
  const { dependencies, devDependencies, optionalDependencies } = project.manifest;
  const found = [];
  for (const name of Object.keys({ ...dependencies, ...devDependencies, ...optionalDependencies })) {
    const installed = readManifest(project.folder, join('node_modules', name));
    const { plugins, commands } = installed?.manifest.pecan ?? {};
    for (const file of new Set([plugins, commands])) {
      if (!installed || file === undefined) continue;
      try {
        const module = await importFile(resolve(installed.folder, file));
        found.push(...[defaultExport(module) ?? Object.values(module)].flat(2).map(instantiate));
      } catch (cause) {
        throw new PecanError(
          'PECAN_INVALID_PLUGIN',
          `Cannot load ${file} of the package ${name}: ${messageOf(cause)}`,
          { cause },
        );
      }
    }
  }
  return found;
}
