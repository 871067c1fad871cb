// What a transaction and the driver of its database ask of each other.
import type { Isolation } from '../controllers/metadata.js';
import type { Awaitable } from '../core/steps.js';
import type { Terms } from './dialects/dialect.js';

/** Begins transactions on one database. Each adapter is a driver, and so are the functions of a hook of one's own. */
export interface Driver<Handle> {
  begin(host: DriverHost): Awaitable<Begun<Handle>>;
  /** Whether `begin` leaves the database alone, and calls `connect` and `runOnBegin` at the first statement. */
  isLazy: boolean;
  /** Whether it honours `isolation`, and calls `noteStatement`. */
  isAdapter: boolean;
  /** Whether a transaction without `write` really is read-only. */
  hasReadOnly: boolean;
  /** Whether the database is PostgreSQL, whose transactions have `execute`. */
  isPostgres?: boolean;
  /** Describes the pool. It is asked at the first connection, since some libraries make theirs late. */
  pool?(): PoolFacts;
}

/** A transaction, as its driver sees it. `Transaction` says what each member does. */
export interface DriverHost extends Pick<Terms, 'write' | 'isolation'> {
  readonly isConnected: boolean;
  readonly hasOnBegin: boolean;
  readonly isInOnBegin: boolean;
  readonly isTry: boolean;
  termsWhile(isWanted: () => boolean): Terms;
  connect<C>(acquire: () => PromiseLike<C>, giveBack: (connection: C) => unknown): Promise<C>;
  disconnectBy(close: () => void): void;
  release(): void;
  runOnBegin(): Promise<unknown> | undefined;
  failToBegin(error: unknown): void;
  whyNotBegun(): Error;
  noteStatement(sql: string): void;
  noteResult(failure?: unknown): void;
  noteCursor(): () => void;
}

/** What can be read of a pool's settings. */
export interface PoolFacts {
  identity: object;
  size?: number;
  /** How many milliseconds the pool itself lets a caller wait. With 0 there is no limit. */
  timeout?: number;
  /** Which transactions keep every other write waiting, as on SQLite. */
  exclusive?: 'writes' | 'all';
}

/** A transaction that a driver has begun. */
export interface Begun<Handle> {
  handle: Handle;
  commit(): unknown;
  /** Rolls the transaction back. It is also called after a commit that failed. */
  rollback(): unknown;
  /** Runs a statement with values, whatever the library. */
  execute?(sql: string, values: unknown[]): PromiseLike<unknown>;
  clear?(error: Error | undefined): unknown;
  /** Changes the isolation level before the first statement. A lazy driver reads the level when it connects. */
  isolate?(level: Isolation): unknown;
  /** Calls `work` in the async context of the library's callback, where some libraries keep their transaction. */
  enter?: <T>(work: () => T) => T;
  /** Whether the handle can use the connection until `clear`, which must then wait for the code that holds it. */
  lastsUntilCleared?: boolean;
  /** Whether a statement that is made during the commit waits for it, and runs only if it succeeds. */
  queuesBehindCommit?: boolean;
}
