// The life cycle of a transaction. Four rules hold for every driver:
//
// 1. A 2xx or 3xx means that the work is stored: `commit` settles before the status and headers are
//    sent, and rejects if the work was not stored.
// 2. After a rollback nothing more runs: `handle` throws unless the phase allows its use.
// 3. Every transaction is ended and cleared: each phase below leads to the next, whatever the driver throws.
// 4. A connection whose rollback failed is not reused: `clear` is given the failure. The adapters
//    go further, and give back only a connection whose end the database confirmed.
//
//   starting ─▶ open ─▶ committing ─▶ committed ───▶ cleared
//       │         │          ▼
//       │         └───▶ rolling back ─▶ rolled back ─▶ cleared
//       └─▶ never started
import { setImmediate as turn } from 'node:timers/promises';
import { messageOf, PecanError } from '../core/errors.js';
import { Abandoned } from '../core/http-errors.js';
import { report } from '../core/report.js';
import type { Begun, Driver } from './drivers.js';

type Phase =
  'starting' | 'never started' | 'open' | 'committing' | 'committed' | 'rolling back' | 'rolled back';

export async function reporting(what: string, work: () => unknown): Promise<void> {
  try {
    await work();
  } catch (error) {
    report(what, error);
  }
}

export function rolledBackError(): PecanError {
  return new PecanError(
    'PECAN_NO_TRANSACTION',
    'The transaction is rolled back, so no more of its work may run.',
    {
      cause: new Abandoned('The transaction is rolled back.', true),
    },
  );
}

/** One database transaction, which tracks its phase and gives out its handle only while that is safe to use. */
export class Transaction<Handle> {
  phase: Phase = 'starting';
  /** The actions that were passed to `afterCommit` while the transaction was open. */
  readonly actions: (() => unknown)[] = [];
  #begun: Begun<Handle> | undefined;
  #ending: Promise<void> | undefined;
  #isCleared = false;
  #failure: unknown;

  /** With `outlivesCommit`, a handle that keeps its connection after the commit stays usable until `clear`. */
  constructor(
    readonly write: boolean,
    readonly outlivesCommit: boolean,
  ) {}

  /** Returns a stub transaction around a handle that a unit test provides. It starts open, and uses no database. */
  static forTest<Handle>(handle: Handle): Transaction<Handle> {
    const transaction = new Transaction<Handle>(true, false);
    transaction.#begun = { handle, commit() {}, rollback() {} };
    transaction.phase = 'open';
    return transaction;
  }

  get isRolledBack(): boolean {
    return this.phase === 'rolling back' || this.phase === 'rolled back';
  }

  /** Whether code that kept the handle could still reach the connection, so that `clear` should wait for it. */
  get isStillLent(): boolean {
    return !!this.#begun?.lastsUntilCleared && (this.outlivesCommit || this.isRolledBack);
  }

  get handle(): Handle {
    const isUsable = this.phase === 'open' || (this.isStillLent && !this.isRolledBack && !this.#isCleared);
    if (this.#begun && isUsable) return this.#begun.handle;
    throw this.whyNotOpen();
  }

  whyNotOpen(): PecanError {
    if (this.isRolledBack) return rolledBackError();
    if (this.phase === 'never started')
      return new PecanError(
        'PECAN_NO_TRANSACTION',
        `The transaction could not start: ${messageOf(this.#failure)}.`,
        { cause: this.#failure },
      );
    return new PecanError(
      'PECAN_NO_TRANSACTION',
      `The transaction is ${this.phase}. Await all work before answering, or give it a transaction of its own with run().`,
    );
  }

  async start(driver: Driver<Handle>): Promise<void> {
    try {
      this.#begun = await driver(this.write);
      this.phase = 'open';
    } catch (error) {
      this.phase = 'never started';
      throw (this.#failure = error);
    }
  }

  /** Commits the transaction. If the commit fails, it is rolled back before the promise rejects. */
  commit(): Promise<void> {
    return this.phase === 'open' ? (this.#ending = this.#commit()) : Promise.reject(this.whyNotOpen());
  }

  rollback(): Promise<void> {
    if (this.phase === 'open') this.#ending = this.#rollBack();
    return this.ended();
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
  }

  async #commit(): Promise<void> {
    this.phase = 'committing';
    try {
      await this.#begun?.commit();
      this.phase = 'committed';
    } catch (error) {
      this.#failure = error ?? 'The commit failed.';
      await this.#rollBack();
      throw error;
    }
  }

  async #rollBack(): Promise<void> {
    this.phase = 'rolling back';
    // A query builder that already has the handle sends its statement a few microtasks later, so let that go first.
    await turn();
    try {
      await this.#begun?.rollback();
    } catch (error) {
      this.#failure = error ?? 'The rollback failed.';
      report('a rollback failed', error);
    }
    this.phase = 'rolled back';
  }
}
