// A process may hold several copies of the package: two installed versions, or a bundle beside one.
// A permission check that one copy recorded must be seen by the others, so they all keep their state here.
import { PecanError } from './errors.js';

/** Raise this when the shape of anything shared changes: metadata, the request's state, or a slot's value. */
const VERSION = 1;
const KEY = Symbol.for('express-pecan registry');

interface Registry {
  version: number;
  values: Map<string, unknown>;
}

const registry = ((globalThis as { [KEY]?: Registry })[KEY] ??= { version: VERSION, values: new Map() });

export function incompatibleCopy(evidence: string): PecanError {
  return new PecanError(
    'PECAN_INCOMPATIBLE_COPY',
    `${evidence}, so checks could be lost between them. Find both with 'npm ls express-pecan', and keep one version.`,
  );
}

/** Returns the process-wide value with this name. The first copy of the package to ask for it creates it. */
export function shared<T>(name: string, create: () => T): T {
  if (registry.version !== VERSION)
    throw incompatibleCopy('Another copy of express-pecan is loaded, with metadata of another format');
  if (!registry.values.has(name)) registry.values.set(name, create());
  return registry.values.get(name) as T;
}
