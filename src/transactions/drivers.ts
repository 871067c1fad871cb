// An application describes its database with separate functions or with a callback. Both become a `Driver` here.
import { aFunction, checkOptions, checkValue, type Rule } from '../core/options.js';
import type { Awaitable } from '../core/steps.js';
import { suspend } from './suspend.js';

/** The option that says when a request's transaction begins. */
export interface TransactionTiming {
  /**
   * `'method'` starts just before the method or route, so after the checks and the body, and gives the
   * connection back at the commit. It is what `transactionsFor` uses. `'request'`, the default of a
   * `TransactionHook`, starts in `onRoute`.
   */
  begin?: 'request' | 'method';
}

/** The options of a `TransactionHook` for a driver with explicit BEGIN and COMMIT statements, such as `pg`. */
export interface TransactionFunctions<Handle> extends TransactionTiming {
  /** Begins a transaction, and returns the handle that `current()` will give. */
  start(): Awaitable<Handle>;
  /** Begins a read-only transaction, by default for GET, HEAD and OPTIONS. Without it, `start` is used. */
  startReadOnly?(): Awaitable<Handle>;
  /** Commits the transaction. It must throw or reject if the work was not stored. */
  commit(handle: Handle): unknown;
  /** Rolls the transaction back. It is also called after a commit that failed. */
  rollback(handle: Handle): unknown;
  /** Releases the connection. `error` is set if the commit or the rollback failed; do not reuse the connection then. */
  clear?(handle: Handle, error: Error | undefined): unknown;
}

/** Runs `work` in a transaction, which commits if `work` resolves and rolls back if it rejects. */
export type Runner<Handle> = (work: (handle: Handle) => Promise<void>) => PromiseLike<unknown>;

/** The options of a `TransactionHook` for a library that runs a callback in a transaction. */
export interface TransactionCallbacks<Handle> extends TransactionTiming {
  /** Runs `work` in a transaction, and passes it the handle that `current()` will give. */
  transaction: Runner<Handle>;
  /** Runs `work` in a read-only transaction, by default for GET, HEAD and OPTIONS. Without it, `transaction` is used. */
  readOnly?: Runner<Handle>;
}

/** Tells a `TransactionHook` how to begin and end a transaction. */
export type TransactionOptions<Handle> = TransactionFunctions<Handle> | TransactionCallbacks<Handle>;

/** A transaction that a driver has begun. */
export interface Begun<Handle> {
  handle: Handle;
  commit(): unknown;
  /** Rolls the transaction back. It is also called after a commit that failed. */
  rollback(): unknown;
  clear?(error: Error | undefined): unknown;
  /** Whether the handle can use the connection until `clear`, which must then wait for the code that holds it. */
  lastsUntilCleared?: boolean;
}

/** Begins a transaction, which may be read-only unless `write` is set. */
export type Driver<Handle> = (write: boolean) => Promise<Begun<Handle>>;

export const aBeginning: Rule = [
  "'request' or 'method'",
  (value) => value === 'request' || value === 'method',
];

const adapters = new WeakMap<object, Driver<unknown>>();

/** Returns options that `driverFor` resolves to `driver`, so that a built-in adapter can configure a hook. */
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
