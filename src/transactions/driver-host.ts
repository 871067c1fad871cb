import { AsyncResource } from 'node:async_hooks';
import type { Isolation } from '../controllers/metadata.js';
import { messageOf, PecanError } from '../core/errors.js';
import { isHttpError } from '../core/http-errors.js';
import { Lease } from './connection-queue.js';
import { noTransaction } from './errors.js';
import { currentRun, innermostUnjoined, type Run } from './own-scope.js';
import type { Transaction, TransactionKind } from './transaction.js';
import { WriteLog } from './write-log.js';

/** One transaction's side of its driver. It says how to begin, lends the connection, and hears of each statement. */
export class DriverHost {
  readonly write: boolean;
  readonly log = new WriteLog();

  readonly #transaction: Transaction<unknown>;
  readonly #mayTakeSpare: boolean;
  /** It is bound to the transaction's async context, since a lazy driver calls it from that of the first statement. */
  readonly #onBegin: (() => Promise<unknown>) | undefined;
  #isolation: Isolation | undefined;
  #lease: Lease | undefined;
  #failure: { error: unknown } | undefined;

  constructor(
    transaction: Transaction<unknown>,
    kind: TransactionKind,
    onBegin: (() => Promise<unknown>) | undefined,
  ) {
    this.#transaction = transaction;
    this.write = kind.write;
    this.#mayTakeSpare = kind.mayTakeSpare ?? false;
    this.#onBegin = onBegin && AsyncResource.bind(onBegin);
    this.#isolation = transaction.database.settings.isolation;
    if (kind.isolation) this.changeIsolation(kind.isolation);
  }

  get isolation(): Isolation | undefined {
    return this.#isolation;
  }

  /** Whether the transaction has a connection, or is waiting for one. */
  get isConnected(): boolean {
    return this.#lease !== undefined;
  }

  /** What kept the transaction from beginning. Its statements fail with other errors, which libraries wrap. */
  get failure(): { error: unknown } | undefined {
    return this.#failure;
  }

  /** Whether the running code belongs to `onBegin`, whose statements go ahead of all others. */
  get isInOnBegin(): boolean {
    const run = this.#onBegin && innermostUnjoined(this.#ownRun());
    return run?.kind === 'onBegin';
  }

  /** A database allows this only before the first statement. */
  changeIsolation(level: Isolation): void {
    if (!this.#transaction.database.driver.isAdapter)
      throw new PecanError(
        'PECAN_INVALID_OPTION',
        "'isolation' needs an adapter from transactionsFor. In a hook of your own, set the level when it starts.",
      );
    if (this.log.hasStatements)
      throw new PecanError(
        'PECAN_INVALID_OPTION',
        `The transaction has made a statement, so it is too late for the isolation level '${level}'. Ask for it earlier, with @transactional({ isolation }) or the adapter's option.`,
      );
    this.#isolation = level;
  }

  /** Waits for a turn and for `acquire`, but not for ever. A connection that comes too late goes to `giveBack`. */
  connect<Connection>(
    acquire: () => PromiseLike<Connection>,
    giveBack: (connection: Connection) => unknown,
  ): Promise<Connection> {
    const { queue, connectTimeout: timeout } = this.#transaction.database;
    this.#lease = new Lease(queue);
    return this.#lease.take(acquire, giveBack, { timeout, mayTakeSpare: this.#mayTakeSpare });
  }

  /** Says that the connection is back in its pool, or is no longer wanted. */
  release(): void {
    this.#lease?.end();
    this.#lease = undefined;
  }

  runOnBegin(): Promise<unknown> | undefined {
    return this.#onBegin?.();
  }

  failToBegin(error: unknown): void {
    this.#failure ??= { error };
  }

  /** Makes a new error each time, because some libraries write their SQL into its message. */
  whyNotBegun(): Error {
    const cause = this.#failure?.error;
    const error = noTransaction(`The transaction could not start: ${messageOf(cause)}.`, cause);
    // Express answers with this status if the error never passes the hooks, as that of an `app.use` does not.
    return isHttpError(cause) ? Object.assign(error, { status: cause.status }) : error;
  }

  noteStatement(sql: string): void {
    this.log.note(sql, this.isInOnBegin ? undefined : this.#ownRun());
  }

  /** Counts a cursor or a COPY, which has the connection to itself until the returned function is called. */
  noteCursor(): () => void {
    return this.#transaction.unfinished.addCursor();
  }

  /** Returns the innermost run on this transaction. A separate run inside it may be using its handle. */
  #ownRun(): Run | undefined {
    let run = currentRun(this.#transaction.database);
    while (run && run.transaction !== this.#transaction) run = run.outer;
    return run;
  }
}
