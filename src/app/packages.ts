import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import vm from 'node:vm';
import { messageOf, PecanError } from '../core/errors.js';
import { readManifest } from '../core/manifests.js';
import { isObject } from '../core/options.js';

/**
 * Jest's sandbox refuses `import()`, and compiles required files itself. The variable alone does not prove
 * that this is the sandbox, since child processes inherit it.
 */
export const IS_UNDER_JEST =
  process.env.JEST_WORKER_ID !== undefined && 'expect' in globalThis && !('SourceTextModule' in vm);

export async function importFile(file: string): Promise<object> {
  if (!IS_UNDER_JEST) return (await import(pathToFileURL(file).href)) as object;
  return { default: createRequire(file)(file) as unknown };
}

/** A module compiled to CommonJS has its default export one level further down. */
export function defaultExport(module: { default?: unknown }): unknown {
  const value = module.default;
  return isObject(value) && value.__esModule ? value.default : value;
}

/** Tells a command from a cron plugin. Both have `run`, but only a plugin has `interval` or `enabled`. */
export function isCommand(value: unknown): boolean {
  return (
    isObject(value) && typeof value.run === 'function' && !('interval' in value) && !('enabled' in value)
  );
}

export function instantiate(value: unknown): unknown {
  return typeof value === 'function' ? new (value as new () => unknown)() : value;
}

/** Loads the plugins and commands that direct dependencies list under `pecan` in their package.json. */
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
