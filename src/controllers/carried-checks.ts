// Marks on an object are kept beside it, where a Proxy or a copy of it does not find them. So its checks are
// also put on it. Only checks travel this way: a copy of an `unlocked` object must not open anything.
import { shared } from '../core/registry.js';
import type { Check } from './metadata.js';

const CARRIED = 'express-pecan checks';

/** The functions of secured objects, and all that is in those which are frozen and so carry nothing. */
const parts = shared('parts of secured objects', () => ({
  functions: new WeakSet<object>(),
  frozen: new WeakSet<object>(),
}));

/** A class carries them on its prototype, which a decorator that swaps the constructor keeps. */
export function carryChecks(target: object, checks: readonly Check[]): void {
  const holder: unknown = typeof target === 'function' ? target.prototype : target;
  if (typeof holder !== 'object' || holder === null) return;
  // A symbol of its own each time, so that spreading two secured objects into one keeps both.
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
