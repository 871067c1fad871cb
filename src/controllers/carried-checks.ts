// An object's metadata is kept in a WeakMap, where a Proxy or a copy of the object cannot find it. So its checks are
// also stored on the object itself. Only checks are: a copy of an `unlocked` object must not open anything.
import { shared } from '../core/registry.js';
import type { Check } from './metadata.js';

const CARRIED = 'express-pecan checks';

/** Remembers the functions of secured objects, and the contents of frozen ones, which cannot carry their checks. */
const parts = shared('parts of secured objects', () => ({
  functions: new WeakSet<object>(),
  frozen: new WeakSet<object>(),
}));

/** Stores `checks` on `target`. For a class they go on the prototype, which outlives a swap of the constructor. */
export function carryChecks(target: object, checks: readonly Check[]): void {
  const holder: unknown = typeof target === 'function' ? target.prototype : target;
  if (typeof holder !== 'object' || holder === null) return;
  // Each call makes a new symbol, so that spreading two secured objects into one keeps the checks of both.
  const isCarried = Reflect.defineProperty(holder, Symbol(CARRIED), {
    value: checks,
    enumerable: true,
    configurable: true,
  });
  for (const { value } of Object.values(Object.getOwnPropertyDescriptors(holder)) as { value?: unknown }[]) {
    if (typeof value === 'function') parts.functions.add(value);
    if (!isCarried && Object(value) === value) parts.frozen.add(value as object);
  }
  const prototype = Object.getPrototypeOf(holder) as object | null;
  if (!isCarried && prototype && prototype !== Object.prototype) parts.frozen.add(prototype);
}

export function checksCarriedBy(holder: object): Check[] {
  return Object.getOwnPropertySymbols(holder).flatMap((key) =>
    key.description === CARRIED ? (Reflect.get(holder, key) as Check[]) : [],
  );
}

export function isOfSecuredObject(fn: object): boolean {
  return parts.functions.has(fn);
}

export function isOfFrozenSecuredObject(part: unknown): boolean {
  return parts.frozen.has(part as object);
}
