// The options of transaction hooks and of `run`, with the rules that check them.
import type { Isolation, Retry } from '../controllers/metadata.js';
import { anIsolation, aRetry } from '../controllers/transactional.js';
import { aBoolean, aFunction, between, type Rule } from '../core/options.js';
import type { Awaitable } from '../core/steps.js';

/** The option that says when a request's transaction begins. */
export interface TransactionTiming {
  /**
   * `'method'` starts just before the method or route, so after the checks and the body, and gives the
   * connection back at the commit. It is what `transactionsFor` uses. `'request'`, the default of a
   * `TransactionHook`, starts in `onRoute`.
   */
  begin?: 'request' | 'method';
}

/** The options that `transactionsFor` and `TransactionHook` share. */
export interface TransactionSettings<Handle> extends TransactionTiming {
  /** Runs first in every transaction, to set a role, a tenant or a timeout. If it throws, no other statement runs. */
  onBegin?(handle: Handle, transaction: { write: boolean }): unknown;
  /** The size of the pool, where it cannot be read. Of four or more, transactions leave one connection free. */
  connections?: number;
  /** How many milliseconds a transaction waits for a connection, before a 503: 30,000, or the pool's own limit if less. */
  connectTimeout?: number;
}

/** The options of `transactionsFor`. */
export interface AdapterOptions<Handle> extends TransactionSettings<Handle> {
  /** The isolation level of every transaction that does not ask for another. */
  isolation?: Isolation;
  /** Whether methods and runs are run again after a deadlock or a serialization failure. They may then run twice. */
  retry?: Retry;
}

/** The options of a `TransactionHook` for a driver with explicit BEGIN and COMMIT statements, such as `pg`. */
export interface TransactionFunctions<Handle> extends TransactionSettings<Handle> {
  /** Begins a transaction, and returns the handle that `current()` will give. */
  start(): Awaitable<Handle>;
  /** Begins a read-only transaction, by default for GET, HEAD and OPTIONS. Without it, `start` is used. */
  startReadOnly?(): Awaitable<Handle>;
  /** Commits the transaction. It must throw or reject if the work was not stored. */
  commit(handle: Handle): unknown;
  /** Rolls the transaction back. It is also called after a commit that failed. */
  rollback(handle: Handle): unknown;
  /** Releases the connection. If `error` is set, as after a failed commit or rollback, do not reuse the connection. */
  clear?(handle: Handle, error: Error | undefined): unknown;
}

/** Runs `work` in a transaction, which commits if `work` resolves and rolls back if it rejects. */
export type Runner<Handle> = (work: (handle: Handle) => Promise<void>) => PromiseLike<unknown>;

/** The options of a `TransactionHook` for a library that runs a callback in a transaction. */
export interface TransactionCallbacks<Handle> extends TransactionSettings<Handle> {
  /** Runs `work` in a transaction, and passes it the handle that `current()` will give. */
  transaction: Runner<Handle>;
  /** Runs `work` in a read-only transaction, by default for GET, HEAD and OPTIONS. Without it, `transaction` is used. */
  readOnly?: Runner<Handle>;
}

/** Tells a `TransactionHook` how to begin and end a transaction. */
export type TransactionOptions<Handle> = TransactionFunctions<Handle> | TransactionCallbacks<Handle>;

/** The options of `run`. */
export interface RunOptions {
  /** Whether the work gets a transaction of its own, which commits whatever becomes of the request's. */
  separate?: boolean;
  /** The least isolation level that the work needs. */
  isolation?: Isolation;
  /** Whether work with a transaction of its own is run again after a conflict, in place of the adapter's setting. */
  retry?: Retry;
}

/** The longest that a timer can wait. */
export const LONGEST_WAIT_MS = 2 ** 31 - 1;

export const SETTINGS_RULES: Record<keyof TransactionSettings<unknown>, Rule> = {
  begin: ["'request' or 'method'", (value) => value === 'request' || value === 'method'],
  onBegin: aFunction,
  connections: ['a whole number above 0', (value) => Number.isInteger(value) && (value as number) > 0],
  connectTimeout: between(1, LONGEST_WAIT_MS),
};

export const RUN_RULES: Record<keyof RunOptions, Rule> = {
  separate: aBoolean,
  isolation: anIsolation,
  retry: aRetry,
};
