// A check survives a Proxy, a spread or `Object.assign` of its controller, unless that object was frozen. `@secure` on
// a field survives a subclass's new value, even an `unlocked` one.
import { incompatibleCopy, shared } from '../core/registry.js';
import type { Context } from '../request/context.js';
import { carryChecks, checksCarriedBy } from './carried-checks.js';
import type { ExposeOptions } from './expose-options.js';
import { noteChange, noteRead } from './generation.js';
import type { Middleware } from './middlewares.js';
import { claim, watchIfStray } from './stray-checks.js';

/** A function of any signature. With `any`, an unannotated function can still use its parameters. */
export type AnyFunction = (this: any, ...args: any[]) => unknown; // eslint-disable-line @typescript-eslint/no-explicit-any

/** A permission check, or the name of one on the parent controller. */
export type Check = AnyFunction | string;

/** A callback that `afterCommit` or `afterRollback` runs once the transaction has ended. */
export type Action = (state: Context) => unknown;

/** How far a transaction is shielded from others that run at the same time. */
export type Isolation = 'read committed' | 'repeatable read' | 'serializable';

/** Whether work is run again after a conflict, and for how many milliseconds after the first: 10,000 unless given. */
export type Retry = boolean | { timeout?: number };

/** Everything that decorators have said about one method, field, class or object. */
export interface Metadata {
  /** The options of each stacked `expose` or `when`, from the topmost decorator down. */
  readonly exposures?: readonly ExposeOptions[];
  readonly when?: readonly { base: string; verb: string }[];
  readonly checks?: readonly Check[];
  readonly unlocked?: boolean;
  readonly transactional?: {
    ignoreRedirects?: boolean;
    isolation?: Isolation;
    retry?: Retry;
    none?: boolean;
  };
  readonly afterCommit?: readonly Action[];
  readonly afterRollback?: readonly Action[];
  /** The pattern that `mountAt` gave a child. */
  readonly mountAt?: string;
  /** The handlers that `fromExpress` was given. */
  readonly expressHandlers?: readonly Middleware[];
  /** The method's `length`, recorded before a wrapping decorator could hide it. */
  readonly arity?: number;
}

/** Holds the metadata of one class member. It is mutable, because the member's decorators add to it in turn. */
export interface Declaration {
  /** Other copies of the package read this field, so it keeps its name. */
  marks: Metadata;
}

/** The key of a function's metadata. It is enumerable, so that a wrapper which copies properties keeps it. */
const METADATA = Symbol.for('express-pecan shared marks');
const onObjects = shared('marks on objects', () => new WeakMap<object, Metadata>());
/** Members' metadata is kept by prototype and name, where no wrapping decorator can lose it. Base classes come first. */
const onMembers = shared('marks on members', () => new WeakMap<object, Map<string, Declaration[]>>());

/** Combines two sets of metadata. Decorators apply from the bottom up, so the items of `later` go first in lists. */
export function merge(earlier: Metadata | undefined, later: Metadata): Metadata {
  if (!earlier) return later;
  const join = <T>(a: readonly T[] = [], b: readonly T[] = []): T[] => [...new Set([...b, ...a])];
  return {
    ...earlier,
    ...later,
    exposures: join(earlier.exposures, later.exposures),
    when: join(earlier.when, later.when),
    checks: join(earlier.checks, later.checks),
    afterCommit: join(earlier.afterCommit, later.afterCommit),
    afterRollback: join(earlier.afterRollback, later.afterRollback),
    arity: Math.max(earlier.arity ?? 0, later.arity ?? 0),
  };
}

export function metadataOn(target: unknown): Metadata | undefined {
  return typeof target === 'function'
    ? (target as { [METADATA]?: Metadata })[METADATA]
    : onObjects.get(target as object);
}

/** Throws if `fn` was decorated by an older copy of this package, whose metadata this copy cannot read. */
export function refuseForeignMetadata(fn: object, label: string): void {
  if (Object.getOwnPropertySymbols(fn).some(({ description }) => description === 'express-pecan marks'))
    throw incompatibleCopy(`${label} was marked by an older copy of express-pecan than the router's`);
}

export function addMetadata<T extends object>(target: T, metadata: Metadata): T {
  const earlier = metadataOn(target);
  const merged = merge(earlier, metadata);
  if (typeof target === 'function') {
    Object.assign(target, { [METADATA]: merged });
    claim(earlier);
    watchIfStray(target as AnyFunction, merged);
  } else {
    onObjects.set(target, merged);
  }

  const added = metadata.checks?.filter((check) => !earlier?.checks?.includes(check)) ?? [];
  if (added.length > 0) carryChecks(target, added);
  if (added.length > 0 || merged.unlocked !== earlier?.unlocked) noteChange(target, added.length > 0);
  return target;
}

/** Merges the metadata of a controller, of its class, and of the field that holds it. */
export function metadataOfController(controller: object, onField?: Metadata): Metadata | undefined {
  const chain = chainOf(controller);
  for (const holder of chain) noteRead(holder);
  const type: unknown = Object.getPrototypeOf(controller)?.constructor;
  if (typeof type === 'function') for (const base of chainOf(type)) noteRead(base);
  const onClass = metadataOn(type);
  claim(onClass);

  const checks = chain.flatMap(checksCarriedBy);
  const layers = [checks.length > 0 ? { checks } : undefined, onClass, metadataOn(controller), onField];
  return layers.reduce((earlier, later) => (later ? merge(earlier, later) : earlier));
}

/** Returns the stored declarations of one member. The list is not a copy, so callers can add to it. */
export function declarationsOn(prototype: object, name: string): Declaration[] {
  let members = onMembers.get(prototype);
  if (!members) onMembers.set(prototype, (members = new Map()));
  let declarations = members.get(name);
  if (!declarations) members.set(name, (declarations = []));
  return declarations;
}

export function declaredNames(prototype: object): string[] {
  return [...(onMembers.get(prototype)?.keys() ?? [])];
}

/** Lists `object` and its prototypes, without `Object.prototype`. */
export function chainOf(object: object | null): object[] {
  const chain = [];
  for (let at = object; at && at !== Object.prototype; at = Object.getPrototypeOf(at) as object | null)
    chain.push(at);
  return chain;
}

/** A property of `object` or its prototypes, found without running a getter. */
export function findProperty(object: object, name: string): PropertyDescriptor | undefined {
  if (!(name in object)) return undefined;
  for (const holder of chainOf(object)) {
    const descriptor = Object.getOwnPropertyDescriptor(holder, name);
    if (descriptor) return descriptor;
  }
  return undefined;
}

/**
 * Returns the metadata that applies to `object[name]`. Inheritance fails closed: an override in a subclass must be
 * exposed again, yet keeps the checks of the method that it replaces. An instance's own function, such as a bound copy,
 * is not an override and keeps everything.
 */
export function metadataOfMember(object: object, name: string): Metadata | undefined {
  let own: Metadata | undefined;
  let inheritedChecks: readonly Check[] | undefined;
  let overridden = false;
  // A function's `unlocked` may open the method that it replaces, but not the field that holds it.
  const isMethod = !!findProperty(Object.getPrototypeOf(object) ?? {}, name);
  for (const holder of chainOf(object)) {
    const descriptor = Object.getOwnPropertyDescriptor(holder, name);
    const value: unknown = descriptor?.value;
    const declared = (onMembers.get(holder)?.get(name) ?? []).map(({ marks }) => marks).reverse();
    noteRead(holder);
    if (typeof value === 'function') noteRead(value);
    const onFunction = typeof value === 'function' ? metadataOn(value) : undefined;
    for (const metadata of onFunction ? [onFunction, ...declared] : declared) {
      if (overridden) inheritedChecks ??= metadata.checks?.length ? metadata.checks : undefined;
      else if (own?.exposures?.length)
        own = merge({ checks: own.unlocked && isMethod ? [] : metadata.checks }, own);
      else own = merge(metadata, own ?? {});
    }
    if (descriptor && (holder !== object || Object.hasOwn(holder, 'constructor'))) overridden = true;
  }
  return own && !own.checks?.length && !own.unlocked ? { ...own, checks: inheritedChecks } : own;
}

/** Whether a method reads its body itself: it has `body: false`, or comes from `fromExpress`. */
export function leavesBodyUnread({ expressHandlers, exposures }: Metadata = {}): boolean {
  return !!expressHandlers || !!exposures?.some(({ body }) => body === false);
}
