import { PecanError } from '../core/errors.js';
import { within } from '../core/within.js';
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
  readonly #runs = new Set<Run>();
  #cursors = 0;
  #hasHadCursor = false;
  #announceChange: (() => void) | undefined;

  get hasRun(): boolean {
    return this.#runs.size > 0;
  }

  get hasCursor(): boolean {
    return this.#cursors > 0;
  }

  get hasHadCursor(): boolean {
    return this.#hasHadCursor;
  }

  /** Call the returned function when the run has ended. */
  addRun(run: Run): () => void {
    this.#runs.add(run);
    return () => {
      this.#runs.delete(run);
      this.#announceChange?.();
    };
  }

  /** Call the returned function when the cursor is closed. A second call does nothing. */
  addCursor(): () => void {
    let isOpen = (this.#hasHadCursor = true);
    this.#cursors++;
    return () => {
      if (isOpen) this.#cursors--;
      isOpen = false;
      this.#announceChange?.();
    };
  }

  delays(reader: Reader): boolean {
    return this.hasCursor || this.#hasRunToAwait(reader);
  }

  /** Waits while there is work and `isWanted()` holds. It rejects if the work is stuck. */
  async finish(reader: Reader, isWanted: () => boolean): Promise<void> {
    let movedAt = performance.now();
    while (isWanted() && this.delays(reader)) {
      const isStuck = reader.isBlocked() || (reader.isDone() && !this.#hasRunToAwait(reader));
      if (!isStuck) movedAt = performance.now();
      else if (performance.now() - movedAt > (this.hasCursor ? CURSOR_GRACE_MS : RUN_GRACE_MS))
        throw this.#whyStuck();
      await within(POLL_MS, this.#nextChange());
    }
  }

  #hasRunToAwait({ isHeld }: Reader): boolean {
    return this.hasRun && (!isHeld || [...this.#runs].some((run) => !run.isAnswering));
  }

  #nextChange(): Promise<void> {
    return new Promise((announce) => (this.#announceChange = announce));
  }

  #whyStuck(): PecanError {
    return new PecanError(
      'PECAN_COMMIT_BLOCKED',
      this.hasCursor
        ? 'A cursor or a COPY is still open, so the transaction cannot commit. Read it to its end or close it first, or stream it from a GET.'
        : 'A run has not finished, and may be waiting for the response, which waits for the commit. Await it before answering, or give it { separate: true }.',
    );
  }
}
