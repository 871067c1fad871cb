// The life cycle of a transaction. Nine rules hold for every driver:
//
// 1. A 2xx or 3xx means that the work is stored: `commit` settles before the status and headers are
//    sent, and rejects if the work was not stored.
// 2. After a rollback nothing more runs: `handle` throws unless the phase allows its use.
// 3. Every transaction is ended and cleared: each phase below leads to the next, whatever the driver throws.
// 4. A connection whose rollback failed is not reused: `clear` is given the failure. The adapters
//    go further, and give back only a connection whose end the database confirmed.
// 5. A run is all or nothing: `commit` waits for the joined runs, and refuses to store part of one that threw.
// 6. Requests never wait on each other for ever: every connection is taken through a `Lease`.
// 7. Nothing waits for a client that has left: the lease of a transaction that `isAbandoned` leaves the queue.
// 8. A doomed transaction frees its connection in bounded time: a rollback has 5 s, and a client that left 30 s.
// 9. A conflict is not a fault of the server: `noteError` makes it a 503.
//
//   starting ─▶ open ─▶ finishing ─▶ committing ─▶ committed ───▶ cleared
//       │         │         │             ▼
//       │         └─────────┴──────▶ rolling back ─▶ rolled back ─▶ cleared
//       └─▶ never started
//
// Only a read-only transaction is ever 'finishing': its response has begun, and its runs or cursors may be at work.
// Under a lazy driver it has no connection until its first statement.
import { AsyncResource } from 'node:async_hooks';
import { setImmediate as turn } from 'node:timers/promises';
import { hasReachedRoute } from '../controllers/matched-metadata.js';
import type { Isolation } from '../controllers/metadata.js';
import { isConflict } from '../core/conflicts.js';
import { messageOf, PecanError } from '../core/errors.js';
import { isBusy, markAsBusy, Redirect } from '../core/http-errors.js';
import { report, reporting } from '../core/report.js';
import { isThenable, type Awaitable } from '../core/steps.js';
import { within } from '../core/within.js';
import { storage, type RequestState } from '../request/context.js';
import { slot } from '../request/slot.js';
import type { ConnectionQueue } from './connection-queue.js';
import { Cursors, endWithResponse } from './cursors.js';
import type { Database } from './database.js';
import { Departure } from './departure.js';
import type { Terms } from './dialects/dialect.js';
import type { Begun, DriverHost } from './driver.js';
import { notBegunError, noTransaction, partialRunError, rolledBackError } from './errors.js';
import { Lease, UNANSWERED_MS, type Claimant } from './lease.js';
import { currentRun, innermostUnjoined, inside, ownScope, runActions, type Run } from './own-scope.js';
import { NO_READER, UnfinishedWork, type Reader } from './unfinished-work.js';
import { WriteLog } from './write-log.js';

type Phase =
  | 'starting'
  | 'never started'
  | 'open'
  | 'finishing'
  | 'committing'
  | 'committed'
  | 'rolling back'
  | 'rolled back';

/** What a transaction is asked to be. */
export interface TransactionKind {
  write: boolean;
  isolation?: Isolation;
  /** Whether a handle that keeps its connection after the commit stays usable until `clear`. */
  outlivesCommit?: boolean;
  /** Whether it may take the connection that other transactions leave free. */
  mayTakeSpare?: boolean;
  /** A request's transaction and a check's run are of no use without their client. Any other run goes on. */
  owner?: 'request' | 'check' | 'run';
  /** Whether a conflict will have its work run again. */
  isTry?: boolean;
}

const connectedIn = slot<Transaction<unknown>[]>('connected transactions');

/** One database transaction, which tracks its phase and gives out its handle only while that is safe to use. */
export class Transaction<Handle> implements DriverHost, Claimant {
  readonly write: boolean;
  readonly log = new WriteLog();
  readonly cursors = new Cursors();
  readonly unfinished = new UnfinishedWork(this.cursors);

  readonly #kind: TransactionKind;
  readonly #state: RequestState | undefined = storage.getStore()?.state;
  /** It is bound to the transaction's async context, since a lazy driver calls it from that of the first statement. */
  readonly #onBegin: (() => Promise<unknown>) | undefined;
  /** The actions that were passed to `afterCommit` while the transaction was open. */
  readonly #actions: (() => unknown)[] = [];
  /** The last steps of the work, which the commit takes first. */
  #lastSteps: (() => unknown)[] | undefined;
  #phase: Phase = 'starting';
  #isolation: Isolation | undefined;
  #lease: Lease | undefined;
  #begun: Begun<Handle> | undefined;
  #disconnect: (() => void) | undefined;
  #committing: Promise<void> | undefined;
  #ending: Promise<void> | undefined;
  #onDecided: (() => void)[] | undefined;
  #beginFailure: { error: unknown } | undefined;
  /** Why the connection must not be reused. */
  #failure: unknown;
  /** The error of a conflict that no later statement has recovered from. */
  #conflict: unknown;
  #hadConflict = false;
  #hadConnection = false;
  #isCut = false;
  #isStub = false;
  #isCleared = false;

  constructor(
    readonly database: Database<Handle>,
    kind: TransactionKind,
  ) {
    this.write = kind.write;
    this.#kind = kind;
    this.#onBegin = database.settings.onBegin && AsyncResource.bind(this.#callOnBegin, undefined, this);
    this.#isolation = database.settings.isolation;
    if (kind.isolation) this.#changeIsolation(kind.isolation);
  }

  /** Returns a stub transaction around a handle that a unit test provides. It starts open, and uses no database. */
  static forTest<Handle>(database: Database<Handle>, handle: Handle): Transaction<Handle> {
    const transaction = new Transaction(database, { write: true });
    transaction.#begun = { handle, commit() {}, rollback() {} };
    transaction.#phase = 'open';
    transaction.#isStub = true;
    return transaction;
  }

  get phase(): Phase {
    return this.#phase;
  }

  get isStub(): boolean {
    return this.#isStub;
  }

  get isTry(): boolean {
    return !!this.#kind.isTry;
  }

  /** Whether it has started, and neither a commit nor a rollback has been sent. */
  get isActive(): boolean {
    return this.#phase === 'open' || this.#phase === 'finishing';
  }

  get isRolledBack(): boolean {
    return this.#phase === 'rolling back' || this.#phase === 'rolled back';
  }

  /** Whether the database would refuse a write. A hook of one's own may have only one kind of transaction. */
  get isReadOnly(): boolean {
    return !this.write && this.database.driver.hasReadOnly;
  }

  /** Whether code that kept the handle could still reach the connection, so that `clear` should wait for it. */
  get isStillLent(): boolean {
    return (
      !!this.#begun?.lastsUntilCleared && !this.#isCut && (!!this.#kind.outlivesCommit || this.isRolledBack)
    );
  }

  /** Enters the async context in which the library expects the transaction's work, if it has one. */
  get enter(): Begun<Handle>['enter'] {
    return this.#begun?.enter;
  }

  get handle(): Handle {
    if (this.isUsable) return (this.#begun as Begun<Handle>).handle;
    throw this.whyNotOpen();
  }

  /** The handle for a library's models. Work that comes during the commit gets it only if it will share its fate. */
  get handleForModels(): Handle | undefined {
    const isQueued = this.#phase === 'committing' && this.#begun?.queuesBehindCommit;
    return this.isOpen || isQueued ? this.#begun?.handle : undefined;
  }

  /** Whether the running code may work in it. `onBegin` may before the transaction is open, and while a commit waits for it. */
  get isOpen(): boolean {
    return (
      this.isActive || ((this.#phase === 'starting' || this.#phase === 'committing') && this.isInOnBegin)
    );
  }

  /** Whether `handle` would give the handle, and not throw. */
  get isUsable(): boolean {
    return !!this.#begun && (this.isOpen || (this.isStillLent && !this.isRolledBack && !this.#isCleared));
  }

  get isolation(): Isolation | undefined {
    return this.#isolation;
  }

  /** Whether it has a connection, or is waiting for one. */
  get isConnected(): boolean {
    return this.#lease !== undefined;
  }

  /** What kept it from beginning. Its statements fail with other errors, which libraries wrap. */
  get beginFailure(): { error: unknown } | undefined {
    return this.#beginFailure;
  }

  get hasOnBegin(): boolean {
    return this.#onBegin !== undefined;
  }

  /** Whether the running code belongs to `onBegin`, whose statements go ahead of all others. */
  get isInOnBegin(): boolean {
    return this.hasOnBegin && innermostUnjoined(this.#ownRun())?.kind === 'onBegin';
  }

  /** A check's run is also left behind when a timeout answers ahead of the route. Any other that outlasts the answer is background work. */
  get hasClientLeft(): boolean {
    const state = this.#state;
    if (!state || this.#kind.owner === 'run') return false;
    return this.#kind.owner === 'check' && state.res.headersSent
      ? state.res.statusCode >= 500 && !hasReachedRoute(state)
      : state.clientLeft;
  }

  get isAbandoned(): boolean {
    return (this.#phase === 'open' || this.#phase === 'starting') && this.hasClientLeft;
  }

  /** A lazy driver has nothing to wait for, and then no promise is made. */
  start(): Awaitable<void> {
    const { driver } = this.database;
    const begun = driver.isLazy
      ? driver.begin(this)
      : this.connect(async () => driver.begin(this), discardLate);
    if (isThenable(begun)) return this.#startLater(begun);
    this.#begun = begun;
    this.#phase = 'open';
  }

  termsWhile(isWanted: () => boolean): Terms {
    const { write, isolation, database } = this;
    return { write, isolation, connectTimeout: database.connectTimeout, isWanted };
  }

  /** Waits for a turn and for `acquire`, but not for ever. A connection that comes too late goes to `giveBack`. */
  connect<C>(acquire: () => PromiseLike<C>, giveBack: (connection: C) => unknown): Promise<C> {
    const state = this.#state;
    if (state) connectedIn.set(state, [this, ...(connectedIn.get(state)?.filter(isConnected) ?? [])]);
    this.#lease = new Lease(this);
    return this.#lease.take(acquire, giveBack, this.#kind.mayTakeSpare ?? false);
  }

  turnsHeld(): ConnectionQueue[] {
    const ofRequest = (this.#state && connectedIn.get(this.#state)) ?? [];
    const scope = ownScope();
    if (ofRequest.length <= 1 && !scope) return [];
    const runs = [...(scope?.transactions.values() ?? [])] as Partial<Run>[];
    return [...ofRequest, ...runs.map((run) => run.transaction)].flatMap((other) =>
      other instanceof Transaction && other.database !== this.database && other.#lease?.hasTurn
        ? other.database.queue
        : [],
    );
  }

  /** Says how to close the connection, for a rollback that must not wait behind a statement or a cursor. */
  disconnectBy(close: () => void): void {
    this.#disconnect = close;
  }

  disconnect(): void {
    this.#disconnect?.();
  }

  /** Says that the connection is back in its pool, or is no longer wanted. */
  release(): void {
    this.#hadConnection ||= !!this.#lease?.isHolding;
    this.#lease?.end();
    this.#lease = undefined;
  }

  runOnBegin(): Promise<unknown> | undefined {
    return this.#onBegin?.();
  }

  failToBegin(error: unknown): void {
    this.#beginFailure ??= { error };
  }

  whyNotBegun(): Error {
    return notBegunError(this.#beginFailure?.error);
  }

  whyNotOpen(): Error {
    if (this.#phase === 'never started' || this.#beginFailure?.error instanceof Departure)
      return this.whyNotBegun();
    if (this.isRolledBack) return rolledBackError();
    return noTransaction(
      `The transaction is ${this.#phase}. Await all work before answering, or give it a transaction of its own with run().`,
    );
  }

  noteStatement(sql: string): void {
    this.log.hasStatements = true;
    if (this.write) this.log.note(sql, this.isInOnBegin ? undefined : this.#ownRun());
  }

  /** Hears how a statement ended. After a conflict, only a return to a savepoint succeeds. */
  noteResult(failure?: unknown): void {
    if (failure === undefined) this.#conflict = undefined;
    else if (isConflict(failure)) this.#noteConflict(failure);
  }

  /** Counts a cursor or a COPY, which has the connection to itself until the returned function is called. */
  noteCursor(): () => void {
    if (this.#state && !this.cursors.wasUsed)
      endWithResponse(this.#state, this, this.#kind.owner !== 'request');
    return this.cursors.add(() => this.unfinished.announceChange());
  }

  /** Makes `error` a 503 if it is a conflict, or if it follows one that the application caught. */
  noteError(error: unknown): void {
    if (isConflict(error)) this.#noteConflict(error);
    if (this.#conflict) markAsBusy(error);
  }

  /** Whether `error` shows that the work failed for a conflict alone, and so may succeed if it is run again. */
  hasLostConflict(error: unknown): boolean {
    if (this.#phase === 'committed') return false;
    this.noteError(error);
    return !!this.#conflict && (isConflict(error) || isBusy(error));
  }

  async isolate(level: Isolation): Promise<void> {
    if (level === this.#isolation) return;
    this.#changeIsolation(level);
    await this.#begun?.isolate?.(level);
  }

  /** Runs `work` as a part of this transaction. */
  async join<Result>(work: (handle: Handle) => Awaitable<Result>): Promise<Result> {
    const { database, handle } = this;
    const run: Run<Handle> = { kind: 'joined', transaction: this, outer: currentRun(database) };
    // The statements of a hook of one's own cannot be seen, so any run may have written.
    if (this.write && !database.driver.isAdapter) this.log.noteWrite(run);
    this.unfinished.addRun(run);
    try {
      return await inside(run, () => work(handle));
    } catch (error) {
      if (!(error instanceof Redirect)) run.failure = { error };
      throw error;
    } finally {
      this.unfinished.removeRun(run);
    }
  }

  /** Runs a statement of the package's own on PostgreSQL. */
  async execute(sql: string, values: unknown[]): Promise<void> {
    if (!this.isOpen) throw this.whyNotOpen();
    await this.#begun?.execute?.(sql, values);
  }

  /** If `step` throws, the transaction is rolled back. */
  beforeCommit(step: () => unknown): void {
    (this.#lastSteps ??= []).push(step);
  }

  afterCommit(action: () => unknown): void {
    if (!this.isOpen) throw this.whyNotOpen();
    this.#actions.push(action);
  }

  runAfterCommit(): Promise<void> | undefined {
    return this.#phase === 'committed' && this.write ? runActions('afterCommit', this.#actions) : undefined;
  }

  /** Lets a read-only transaction's response go ahead of its commit. */
  finish(): void {
    this.#decide('finishing');
  }

  /** Waits until it is finishing, or a commit or a rollback has begun. */
  async decided(): Promise<void> {
    if (this.#phase === 'open') await new Promise<void>((resolve) => (this.#onDecided ??= []).push(resolve));
  }

  /** Commits once the unfinished work is done. If that fails, it is rolled back before the promise rejects. */
  commit(reader: Reader = NO_READER): Promise<void> {
    if (this.#committing) return this.#committing;
    if (!this.isActive) return Promise.reject(this.whyNotOpen());
    const mustWait = this.unfinished.delays(reader) || this.log.findPartialRun() || this.#lastSteps;
    return (this.#committing = mustWait ? this.#commitWhenFinished(reader) : (this.#ending = this.#commit()));
  }

  rollback(): Promise<void> {
    if (this.isActive) this.#ending = this.#rollBack();
    return this.ended();
  }

  /** Ends it at once, though its work may be in the middle of a statement and may never finish. */
  async abort(reason: unknown): Promise<void> {
    if (this.#phase === 'committed') return;
    this.#cut(reason);
    // The code that is starting or committing will fail now, and clear it.
    if ((this.#phase === 'starting' || this.#phase === 'committing') && this.#disconnect) return;
    if (this.isActive) await this.rollback();
    await this.clear();
  }

  /** Waits for a commit or a rollback that has begun. */
  async ended(): Promise<void> {
    await this.#ending?.catch(() => {});
  }

  /** Releases the connection. Call it only after the transaction has ended. */
  async clear(): Promise<void> {
    if (this.#isCleared) return;
    const failure = this.#failure;
    const error =
      failure === undefined || failure instanceof Error
        ? failure
        : new Error(messageOf(failure), { cause: failure });
    try {
      const clearing = this.#begun?.clear?.(error);
      this.#isCleared = true;
      if (isThenable(clearing)) await clearing;
    } catch (thrown) {
      this.#isCleared = true;
      report('clearing a transaction failed', thrown);
    }
    this.release();
    if (this.#hadConnection) this.database.counts[this.#phase === 'committed' ? 'committed' : 'rolledBack']++;
  }

  async #startLater(begun: PromiseLike<Begun<Handle>>): Promise<void> {
    try {
      this.#begun = await begun;
      if (!this.database.driver.isLazy && this.hasOnBegin) await this.runOnBegin();
      this.#phase = 'open';
    } catch (error) {
      this.failToBegin(error);
      if (this.#begun) await this.#rollBack();
      this.#phase = 'never started';
      await this.clear();
      throw error;
    }
  }

  #cut(reason: unknown): void {
    this.#isCut = true;
    this.#failure ??= reason;
    this.disconnect();
  }

  #noteConflict(error: unknown): void {
    if (!this.#hadConflict) this.database.counts.conflicts++;
    this.#hadConflict = true;
    this.#conflict ??= error;
    markAsBusy(error);
  }

  /** A database allows this only before the first statement. */
  #changeIsolation(level: Isolation): void {
    if (!this.database.driver.isAdapter)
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

  /** Returns the innermost run on this transaction. A separate run inside it may be using its handle. */
  #ownRun(): Run | undefined {
    let run: Run | undefined = currentRun(this.database);
    while (run && run.transaction !== this) run = run.outer;
    return run;
  }

  #decide(phase: 'finishing' | 'committing' | 'rolling back'): void {
    this.#phase = phase;
    for (const resolve of this.#onDecided?.splice(0) ?? []) resolve();
  }

  #callOnBegin(): Promise<unknown> {
    const { database, write } = this;
    if (!this.#begun) throw noTransaction("The library made a statement of its own ahead of 'onBegin'.");
    const { handle } = this.#begun;
    const run: Run<Handle> = { kind: 'onBegin', transaction: this, outer: currentRun(database) };
    return inside(run, () => database.settings.onBegin?.(handle, { write }), this.enter);
  }

  async #commitWhenFinished(reader: Reader): Promise<void> {
    try {
      if (this.unfinished.delays(reader)) await this.unfinished.finish(reader, () => this.isActive);
      while (this.isActive && this.#lastSteps?.length) await this.#lastSteps.shift()?.();
      if (!this.isActive) throw this.whyNotOpen();
      const partial = this.log.findPartialRun();
      if (partial) throw partialRunError(partial.error);
    } catch (error) {
      this.noteError(error);
      await this.rollback();
      throw error;
    }
    await (this.#ending = this.#commit());
  }

  async #commit(): Promise<void> {
    this.#decide('committing');
    try {
      await this.#begun?.commit();
      this.#phase = 'committed';
    } catch (error) {
      this.#failure = error ?? 'The commit failed.';
      const reason = this.#beginFailure?.error ?? this.#conflict ?? error;
      this.noteError(reason);
      await this.#rollBack();
      throw reason;
    }
  }

  async #rollBack(): Promise<void> {
    this.#decide('rolling back');
    // A query builder that already has the handle sends its statement a few microtasks later, so let that go first.
    await turn();
    try {
      // The rollback would wait for ever behind a cursor that nobody reads.
      if (this.cursors.isOpen) this.disconnect();
      if (!(await within(UNANSWERED_MS, Promise.resolve(this.#begun?.rollback())))) {
        this.#cut(
          new Error(`The database did not answer in ${UNANSWERED_MS} ms, so the connection is closed.`),
        );
        report('a rollback failed', this.#failure);
      }
    } catch (error) {
      this.#failure = error ?? 'The rollback failed.';
      report('a rollback failed', error);
    }
    this.#phase = 'rolled back';
  }
}

function isConnected(transaction: Transaction<unknown>): boolean {
  return transaction.isConnected;
}

/** Ends a transaction that began after the wait for it was over. */
async function discardLate(begun: Begun<unknown>): Promise<void> {
  let failure: Error | undefined;
  try {
    await begun.rollback();
  } catch (error) {
    report('a rollback failed', error);
    failure = new Error('The rollback failed.', { cause: error });
  }
  await reporting('clearing a transaction failed', () => begun.clear?.(failure));
}
