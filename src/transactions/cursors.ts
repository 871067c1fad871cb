// A cursor or a COPY has its connection to itself until it is closed, so a statement or a commit would wait behind it.
// This file counts a transaction's cursors, and says what they change about its end.
import { ClientLeft } from '../core/http-errors.js';
import type { RequestState } from '../request/context.js';
import { whenFinished } from '../request/finished.js';
import { essenceOf, READING_METHODS } from '../request/media-types.js';
import { gateOf } from '../response/gate.js';
import type { Transaction } from './transaction.js';

/** The cursors of one transaction. */
export class Cursors {
  #open = 0;
  #wasUsed = false;

  get isOpen(): boolean {
    return this.#open > 0;
  }

  get wasUsed(): boolean {
    return this.#wasUsed;
  }

  /** Call the returned function when the cursor is closed. A second call does nothing. */
  add(onClose: () => void): () => void {
    let isOpen = (this.#wasUsed = true);
    this.#open++;
    return () => {
      if (isOpen) this.#open--;
      isOpen = false;
      onClose();
    };
  }
}

/** A run that only streams a GET's rows has nothing to store, and its cursor cannot end while the response is held. */
export function isExport(state: RequestState, { cursors, log }: Transaction<unknown>): boolean {
  return cursors.wasUsed && !log.hasWrites && READING_METHODS.includes(state.req.method);
}

/** Code that waits behind its own cursor never settles, so its transaction must end without it once the response has. */
export function endWithResponse(
  state: RequestState,
  transaction: Transaction<unknown>,
  isRun: boolean,
): void {
  whenFinished(state.res, () => {
    if (!transaction.cursors.isOpen || !transaction.isActive) return;
    if (!isRun) gateOf(state).force();
    else if (state.clientLeft && isExport(state, transaction)) void transaction.abort(new ClientLeft());
  });
}

/** Whether a read-only transaction's cursors may go on after the response's first write. */
export function mayStillStream(state: RequestState, { cursors }: Transaction<unknown>): boolean {
  return cursors.isOpen || (cursors.wasUsed && !gateOf(state).ended);
}

/** One cursor may follow another until the response is complete. An event stream never is. */
export async function afterLastCursor(
  { res }: RequestState,
  { cursors }: Transaction<unknown>,
): Promise<void> {
  if (cursors.wasUsed && essenceOf(res.getHeader('content-type')) !== 'text/event-stream')
    await new Promise<void>((resolve) => whenFinished(res, resolve));
}
