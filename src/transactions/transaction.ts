// One transaction's life. Four rules hold for every driver:
//
// 1. A 2xx or 3xx means stored: `commit` settles before the head leaves, and rejects unless it was.
// 2. After a rollback nothing more runs: `handle` is there only while the phase allows it.
// 3. Every start is ended and cleared: each phase below leads on, whatever the driver throws.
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

export class Transaction<Handle> {
  phase: Phase = 'starting';
  /** What `afterCommit` was given while it was open. */
  readonly actions: (() => unknown)[] = [];
  #begun: Begun<Handle> | undefined;
  #ending: Promise<void> | undefined;
  #isCleared = false;
  #failure: unknown;

  /** With `outlivesCommit`, a handle that still reaches its connection stays in use until it is cleared. */
  constructor(
    readonly write: boolean,
    readonly outlivesCommit: boolean,
  ) {}

  /** One that is open on a unit test's handle, and never ends. */
  static standingIn<Handle>(handle: Handle): Transaction<Handle> {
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

  /** If it rejects, it has been rolled back. */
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

  /** Call it once it has ended. */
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
    // A query builder that has the handle already sends its statement a few microtasks later. It must come first.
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
