// The life cycle of a transaction. Six rules hold for every driver:
//
// 1. A 2xx or 3xx means that the work is stored: `commit` settles before the status and headers are
//    sent, and rejects if the work was not stored.
// 2. After a rollback nothing more runs: `handle` throws unless the phase allows its use.
// 3. Every transaction is ended and cleared: each phase below leads to the next, whatever the driver throws.
// 4. A connection whose rollback failed is not reused: `clear` is given the failure. The adapters
//    go further, and give back only a connection whose end the database confirmed.
// 5. A run is all or nothing: `commit` waits for the joined runs, and refuses to store part of one that threw.
// 6. Requests never wait on each other for ever: every connection is taken through a `Lease`.
//
//   starting ─▶ open ─▶ finishing ─▶ committing ─▶ committed ───▶ cleared
//       │         │         │             ▼
//       │         └─────────┴──────▶ rolling back ─▶ rolled back ─▶ cleared
//       └─▶ never started
//
// Only a read-only transaction is ever 'finishing': its response has begun, and its runs or cursors may be at work.
// Under a lazy driver it has no connection until its first statement.
import { setImmediate as turn } from 'node:timers/promises';
import type { Isolation } from '../controllers/metadata.js';
import { messageOf, PecanError } from '../core/errors.js';
import { Redirect } from '../core/http-errors.js';
import { report, reporting } from '../core/report.js';
import type { Awaitable } from '../core/steps.js';
import type { Database } from './database.js';
import { DriverHost } from './driver-host.js';
import type { Begun } from './driver.js';
import { noTransaction, rolledBackError } from './errors.js';
import { currentRun, inside, runActions, type Run } from './own-scope.js';
import { NO_READER, UnfinishedWork, type Reader } from './unfinished-work.js';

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
  /** It is called just before the first cursor is opened. */
  onCursor?(): void;
}

/** One database transaction, which tracks its phase and gives out its handle only while that is safe to use. */
export class Transaction<Handle> {
  readonly write: boolean;
  readonly host: DriverHost;
  readonly unfinished = new UnfinishedWork();

  readonly #outlivesCommit: boolean;
  /** The actions that were passed to `afterCommit` while the transaction was open. */
  readonly #actions: (() => unknown)[] = [];
  #phase: Phase = 'starting';
  #begun: Begun<Handle> | undefined;
  #committing: Promise<void> | undefined;
  #ending: Promise<void> | undefined;
  #onDecided: (() => void)[] | undefined;
  /** Why the connection must not be reused. */
  #failure: unknown;
  #isStub = false;
  #isCleared = false;

  constructor(
    readonly database: Database<Handle>,
    kind: TransactionKind,
  ) {
    this.write = kind.write;
    this.#outlivesCommit = kind.outlivesCommit ?? false;
    this.host = new DriverHost(this, kind, database.settings.onBegin && (() => this.#callOnBegin()));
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
    return !!this.#begun?.lastsUntilCleared && (this.#outlivesCommit || this.isRolledBack);
  }

  /** Enters the async context in which the library expects the transaction's work, if it has one. */
  get enter(): Begun<Handle>['enter'] {
    return this.#begun?.enter;
  }

  get handle(): Handle {
    const isUsable = this.isOpen || (this.isStillLent && !this.isRolledBack && !this.#isCleared);
    if (this.#begun && isUsable) return this.#begun.handle;
    throw this.#whyNotOpen();
  }

  /** Whether the running code may work in it. `onBegin` may before the transaction is open, and while a commit waits for it. */
  get isOpen(): boolean {
    return this.isActive || (['starting', 'committing'].includes(this.#phase) && this.host.isInOnBegin);
  }

  async start(): Promise<void> {
    const {
      host,
      database: { driver },
    } = this;
    try {
      this.#begun = await (driver.isLazy
        ? driver.begin(host)
        : host.connect(() => driver.begin(host), discardLate));
      const onBegin = driver.isLazy ? undefined : host.runOnBegin();
      if (onBegin) await onBegin;
      this.#phase = 'open';
    } catch (error) {
      host.failToBegin(error);
      if (this.#begun) await this.#rollBack();
      this.#phase = 'never started';
      await this.clear();
      throw error;
    }
  }

  async isolate(level: Isolation): Promise<void> {
    if (level === this.host.isolation) return;
    this.host.changeIsolation(level);
    await this.#begun?.isolate?.(level);
  }

  /** Runs `work` as a part of this transaction. */
  async join<Result>(work: (handle: Handle) => Awaitable<Result>): Promise<Result> {
    const { database, handle } = this;
    const run: Run<Handle> = { kind: 'joined', transaction: this, outer: currentRun(database) };
    // The statements of a hook of one's own cannot be seen, so any run may have written.
    if (this.write && !database.driver.isAdapter) this.host.log.noteWrite(run);
    const ended = this.unfinished.addRun(run);
    try {
      return await inside(run, () => work(handle));
    } catch (error) {
      if (!(error instanceof Redirect)) run.failure = { error };
      throw error;
    } finally {
      ended();
    }
  }

  afterCommit(action: () => unknown): void {
    if (!this.isOpen) throw this.#whyNotOpen();
    this.#actions.push(action);
  }

  async runAfterCommit(): Promise<void> {
    if (this.#phase === 'committed' && this.write) await runActions('afterCommit', this.#actions);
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
    if (!this.isActive) return Promise.reject(this.#whyNotOpen());
    return (this.#committing = this.#commitWhenFinished(reader));
  }

  rollback(): Promise<void> {
    if (this.isActive) this.#ending = this.#rollBack();
    return this.ended();
  }

  /** Rolls back and clears at once, though its work may be in the middle of a statement and may never finish. */
  async abort(reason: unknown): Promise<void> {
    if (!this.isActive) return;
    this.#failure = reason;
    this.#begun?.disconnect?.();
    await this.rollback();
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
    const clearing = reporting('clearing a transaction failed', () => this.#begun?.clear?.(error));
    this.#isCleared = true;
    await clearing;
    this.host.release();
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

  #whyNotOpen(): Error {
    if (this.isRolledBack) return rolledBackError();
    if (this.#phase === 'never started') return this.host.whyNotBegun();
    return noTransaction(
      `The transaction is ${this.#phase}. Await all work before answering, or give it a transaction of its own with run().`,
    );
  }

  async #commitWhenFinished(reader: Reader): Promise<void> {
    try {
      if (this.unfinished.delays(reader)) await this.unfinished.finish(reader, () => this.isActive);
      if (!this.isActive) throw this.#whyNotOpen();
      const partial = this.host.log.findPartialRun();
      if (partial) throw partialRunError(partial.error);
    } catch (error) {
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
      await this.#rollBack();
      throw this.host.beginFailure?.error ?? error;
    }
  }

  async #rollBack(): Promise<void> {
    this.#decide('rolling back');
    // A query builder that already has the handle sends its statement a few microtasks later, so let that go first.
    await turn();
    try {
      // The rollback would wait for ever behind a cursor that nobody reads.
      if (this.unfinished.hasCursor) this.#begun?.disconnect?.();
      await this.#begun?.rollback();
    } catch (error) {
      this.#failure = error ?? 'The rollback failed.';
      report('a rollback failed', error);
    }
    this.#phase = 'rolled back';
  }
}

function partialRunError(cause: unknown): PecanError {
  return new PecanError(
    'PECAN_COMMIT_BLOCKED',
    'A run threw after it may have written, and a commit would store that part of it. Let its error fail the request, or give it { separate: true }.',
    { cause },
  );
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
