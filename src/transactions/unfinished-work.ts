import { PecanError } from '../core/errors.js';
import { within } from '../core/within.js';
import type { Cursors } from './cursors.js';
import type { Run } from './own-scope.js';

const POLL_MS = 50;
/** A cursor that is being closed needs a round trip, and no more. */
const CURSOR_GRACE_MS = 250;
const RUN_GRACE_MS = 5000;

/** Tells a waiting commit whether the work that it waits for can still go on. */
export interface Reader {
  /** Whether the response takes no more bytes, so that work which writes to it is stuck. */
  isBlocked(): boolean;
  /** Whether the code that might read a cursor has finished. */
  isDone(): boolean;
  /** Whether the response is held until the commit, which therefore cannot wait for a run that it comes from. */
  isHeld: boolean;
}

/** For a commit that no response is waiting for. */
export const NO_READER: Reader = { isBlocked: () => false, isDone: () => true, isHeld: false };

/** The joined runs and the cursors that are still using a transaction, and that its commit must wait for. */
export class UnfinishedWork {
  readonly #runs: Run[] = [];
  readonly #cursors: Cursors;
  #announce: (() => void) | undefined;

  constructor(cursors: Cursors) {
    this.#cursors = cursors;
  }

  get hasRun(): boolean {
    return this.#runs.length > 0;
  }

  addRun(run: Run): void {
    this.#runs.push(run);
  }

  removeRun(run: Run): void {
    this.#runs.splice(this.#runs.indexOf(run), 1);
    this.announceChange();
  }

  announceChange(): void {
    this.#announce?.();
  }

  delays(reader: Reader): boolean {
    return this.#cursors.isOpen || this.#hasRunToAwait(reader);
  }

  /** Waits while there is work and `isWanted()` holds. It rejects if the work is stuck. */
  async finish(reader: Reader, isWanted: () => boolean): Promise<void> {
    let movedAt = performance.now();
    while (isWanted() && this.delays(reader)) {
      const isStuck = reader.isBlocked() || (reader.isDone() && !this.#hasRunToAwait(reader));
      if (!isStuck) movedAt = performance.now();
      else if (performance.now() - movedAt > (this.#cursors.isOpen ? CURSOR_GRACE_MS : RUN_GRACE_MS))
        throw this.#whyStuck();
      await within(POLL_MS, this.#nextChange());
    }
  }

  #hasRunToAwait({ isHeld }: Reader): boolean {
    return this.hasRun && (!isHeld || this.#runs.some((run) => !run.isAnswering));
  }

  #nextChange(): Promise<void> {
    return new Promise((announce) => (this.#announce = announce));
  }

  #whyStuck(): PecanError {
    return new PecanError(
      'PECAN_COMMIT_BLOCKED',
      this.#cursors.isOpen
        ? 'A cursor or a COPY is still open, so the transaction cannot commit. Read it to its end or close it first, or stream it from a GET.'
        : 'A run has not finished, and may be waiting for the response, which waits for the commit. Await it before answering, or give it { separate: true }.',
    );
  }
}
