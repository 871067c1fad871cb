// What a kind of database needs at the start and the end of a transaction, whichever library sends the statements.
import type { Isolation } from '../../controllers/metadata.js';

/** How a transaction ends. */
export type Ending = 'commit' | 'rollback';

/** Sends one statement on the transaction's connection. `command` is what PostgreSQL says it ran. */
export type Send = (sql: string) => PromiseLike<{ command?: string; rows?: unknown[] }>;

/** What is asked of one transaction. */
export interface Terms {
  write: boolean;
  isolation: Isolation | undefined;
  connectTimeout: number;
  /** Whether anything is still waiting for it to begin. */
  isWanted(): boolean;
}

/** One kind of database. */
export interface Dialect {
  isPostgres?: boolean;
  /** `connection` is given where it is known, to tell one from another. */
  open(send: Send, terms: Terms, connection?: object): Session;
  /** Leaves nothing open on a connection whose transaction did not end, for a library that cannot close it. */
  discard(send: Send): Promise<unknown>;
}

/** One transaction on one connection. */
export interface Session {
  /** `ofLibrary` holds the statements with which the library would have begun. */
  begin(ofLibrary: readonly string[]): PromiseLike<unknown>;
  /** The one statement that `begin` would send, if that is all it would do. */
  soleBegin?(ofLibrary: readonly string[]): string | undefined;
  /** Returns how the transaction did end, which for a commit may be a rollback. */
  end(ending: Ending): PromiseLike<Ending>;
  /** Runs one of the application's statements, where that needs watching. */
  run?(this: void, statement: () => unknown, sql: string): Promise<unknown>;
}
