// The two forms in which an application describes its database, brought to one.
import { aFunction, checkOptions, checkValue, type Rule } from '../core/options.js';
import type { Awaitable } from '../core/steps.js';
import { suspend } from './suspend.js';

export interface TransactionTiming {
  /**
   * `'method'` starts just before the method or route, so after the checks and the body, and gives the
   * connection back at the commit. `'request'` starts before routing.
   */
  begin?: 'request' | 'method';
}

/** For drivers with explicit statements, such as `pg`. */
export interface TransactionFunctions<Handle> extends TransactionTiming {
  start(): Awaitable<Handle>;
  /** For GET, HEAD and OPTIONS. `start` unless given. */
  startReadOnly?(): Awaitable<Handle>;
  commit(handle: Handle): unknown;
  rollback(handle: Handle): unknown;
  /** `error` is that of a failed rollback or commit. With one, the connection must not be used again. */
  clear?(handle: Handle, error: Error | undefined): unknown;
}

export type Runner<Handle> = (work: (handle: Handle) => Promise<void>) => PromiseLike<unknown>;

/** For libraries that run a callback in a transaction. */
export interface TransactionCallbacks<Handle> extends TransactionTiming {
  transaction: Runner<Handle>;
  /** For GET, HEAD and OPTIONS. `transaction` unless given. */
  readOnly?: Runner<Handle>;
}

export type TransactionOptions<Handle> = TransactionFunctions<Handle> | TransactionCallbacks<Handle>;

/** A transaction that a driver has begun. */
export interface Begun<Handle> {
  handle: Handle;
  commit(): unknown;
  /** It also follows a commit that failed. */
  rollback(): unknown;
  clear?(error: Error | undefined): unknown;
  /** Its handle reaches the connection until `clear`, which must therefore wait for the code that has it. */
  lastsUntilCleared?: boolean;
}

export type Driver<Handle> = (write: boolean) => Promise<Begun<Handle>>;

export const aBeginning: Rule = [
  "'request' or 'method'",
  (value) => value === 'request' || value === 'method',
];

const adapters = new WeakMap<object, Driver<unknown>>();

/** Options that stand for a driver of our own. */
export function optionsFor<Handle>(
  driver: Driver<Handle>,
  timing: TransactionTiming,
): TransactionOptions<Handle> {
  adapters.set(timing, driver);
  return timing as TransactionOptions<Handle>;
}

export function driverFor<Handle>(options: TransactionOptions<Handle>): Driver<Handle> {
  const where = 'TransactionHook';
  if (adapters.has(options)) return adapters.get(options) as Driver<Handle>;
  if ('transaction' in Object(options)) {
    const callbacks = options as TransactionCallbacks<Handle>;
    checkOptions(where, callbacks, { transaction: aFunction, readOnly: aFunction, begin: aBeginning });
    checkValue(`${where}: 'transaction'`, callbacks.transaction, aFunction);
    return (write) =>
      suspend((work) =>
        write || !callbacks.readOnly ? callbacks.transaction(work) : callbacks.readOnly(work),
      );
  }

  const functions = options as TransactionFunctions<Handle>;
  checkOptions(where, functions, {
    start: aFunction,
    startReadOnly: aFunction,
    commit: aFunction,
    rollback: aFunction,
    clear: aFunction,
    begin: aBeginning,
  });
  for (const name of ['start', 'commit', 'rollback'] as const)
    checkValue(`${where}: '${name}'`, functions[name], aFunction);
  return async (write) => {
    const handle = await (write || !functions.startReadOnly ? functions.start() : functions.startReadOnly());
    return {
      handle,
      commit: () => functions.commit(handle),
      rollback: () => functions.rollback(handle),
      clear: (error) => functions.clear?.(handle, error),
      lastsUntilCleared: true,
    };
  };
}
