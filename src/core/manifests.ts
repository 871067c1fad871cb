import { existsSync, readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';

/** The fields of a package.json that this package reads. */
export interface Manifest {
  name?: string;
  version?: string;
  files?: string[];
  dependencies?: Record<string, string>;
  devDependencies?: Record<string, string>;
  optionalDependencies?: Record<string, string>;
  pecan?: { plugins?: string; commands?: string };
}

/** Returns this package's root. It is not a constant, since an ES module bundle has no `__dirname` at load time. */
export function ownFolder(): string {
  return resolve(__dirname, '../..');
}

/** Reads the nearest `<within>/package.json`, looking in `start` and then in each folder above it. */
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

/** Returns the version of `name` that the application has installed, if that can be found and is below `lowest`. */
export function versionBelow(name: string, lowest: string): string | undefined {
  const within = join('node_modules', name);
  try {
    const { version } =
      (readManifest(process.cwd(), within) ?? readManifest(ownFolder(), within))?.manifest ?? {};
    return version && version.localeCompare(lowest, 'en', { numeric: true }) < 0 ? version : undefined;
  } catch {
    // A bundle may have no folder, and a sandbox no right to read one.
    return undefined;
  }
}
