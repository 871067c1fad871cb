import { AsyncResource } from 'node:async_hooks';
import type { Isolation } from '../controllers/metadata.js';
import { messageOf, PecanError } from '../core/errors.js';
import { isHttpError, standInFor } from '../core/http-errors.js';
import { storage } from '../request/context.js';
import { slot } from '../request/slot.js';
import { Lease, type ConnectionQueue } from './connection-queue.js';
import type { Terms } from './dialects/dialect.js';
import { noTransaction } from './errors.js';
import { currentRun, innermostUnjoined, ownScope, type Run } from './own-scope.js';
import type { Transaction, TransactionKind } from './transaction.js';
import { WriteLog } from './write-log.js';

const hostsOfRequest = slot<Set<DriverHost>>('transactions with connections');

/** One transaction's side of its driver. It says how to begin, lends the connection, and hears of each statement. */
export class DriverHost {
  readonly write: boolean;
  readonly log = new WriteLog();

  readonly #transaction: Transaction<unknown>;
  readonly #kind: TransactionKind;
  /** It is bound to the transaction's async context, since a lazy driver calls it from that of the first statement. */
  readonly #onBegin: (() => Promise<unknown>) | undefined;
  #isolation: Isolation | undefined;
  #lease: Lease | undefined;
  #ofRequest: Set<DriverHost> | undefined;
  #beginFailure: { error: unknown } | undefined;

  constructor(
    transaction: Transaction<unknown>,
    kind: TransactionKind,
    onBegin: (() => Promise<unknown>) | undefined,
  ) {
    this.#transaction = transaction;
    this.write = kind.write;
    this.#kind = kind;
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
  get beginFailure(): { error: unknown } | undefined {
    return this.#beginFailure;
  }

  /** Whether the running code belongs to `onBegin`, whose statements go ahead of all others. */
  get isInOnBegin(): boolean {
    const run = this.#onBegin && innermostUnjoined(this.#ownRun());
    return run?.kind === 'onBegin';
  }

  termsWhile(isWanted: () => boolean): Terms {
    const { connectTimeout } = this.#transaction.database;
    return { write: this.write, isolation: this.#isolation, connectTimeout, isWanted };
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
    const state = storage.getStore()?.state;
    const others = state && (hostsOfRequest.get(state) ?? hostsOfRequest.set(state, new Set()));
    others?.add(this);
    this.#lease = new Lease(queue);
    this.#ofRequest = others;
    return this.#lease.take(acquire, giveBack, {
      timeout,
      mayTakeSpare: this.#kind.mayTakeSpare ?? false,
      turnsHeld: () => this.#turnsHeld(others),
    });
  }

  /** Says that the connection is back in its pool, or is no longer wanted. */
  release(): void {
    this.#lease?.end();
    this.#lease = undefined;
    this.#ofRequest?.delete(this);
  }

  runOnBegin(): Promise<unknown> | undefined {
    return this.#onBegin?.();
  }

  failToBegin(error: unknown): void {
    this.#beginFailure ??= { error };
  }

  /** Makes a new error each time, because some libraries write their SQL into its message. */
  whyNotBegun(): Error {
    const cause = this.#beginFailure?.error;
    const error = standInFor(
      cause,
      noTransaction(`The transaction could not start: ${messageOf(cause)}.`, cause),
    );
    // Express answers with this status if the error never passes the hooks, as that of an `app.use` does not.
    return isHttpError(cause) ? Object.assign(error, { status: cause.status }) : error;
  }

  noteStatement(sql: string): void {
    this.log.hasStatements = true;
    if (this.write) this.log.note(sql, this.isInOnBegin ? undefined : this.#ownRun());
  }

  /** Counts a cursor or a COPY, which has the connection to itself until the returned function is called. */
  noteCursor(): () => void {
    const { unfinished } = this.#transaction;
    if (!unfinished.hasHadCursor) this.#kind.onCursor?.();
    return unfinished.addCursor();
  }

  #turnsHeld(ofRequest: Iterable<DriverHost> = []): ConnectionQueue[] {
    const runs = [...(ownScope()?.transactions.values() ?? [])] as Partial<Run>[];
    return [...ofRequest, ...runs.map((run) => run.transaction?.host)].flatMap((other) => {
      if (!(other instanceof DriverHost) || !other.#lease?.hasTurn) return [];
      const { database } = other.#transaction;
      return database === this.#transaction.database ? [] : [database.queue];
    });
  }

  /** Returns the innermost run on this transaction. A separate run inside it may be using its handle. */
  #ownRun(): Run | undefined {
    let run = currentRun(this.#transaction.database);
    while (run && run.transaction !== this.#transaction) run = run.outer;
    return run;
  }
}
