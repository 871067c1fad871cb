// Ends a request's transaction, at the moment when its response is first written to.
import { setImmediate as turn } from 'node:timers/promises';
import { matchedMetadata } from '../controllers/matched-metadata.js';
import { within } from '../core/within.js';
import { hookRunOf } from '../hooks/hook-run.js';
import { hasOvertakenError } from '../hooks/late-error.js';
import { addPendingTasks, storage, type RequestState } from '../request/context.js';
import { gateOf } from '../response/gate.js';
import { afterLastCursor, mayStillStream } from './cursors.js';
import { answerFailedCommit, answerWithError } from './failed-commit.js';
import { ledgerOf } from './ledger.js';
import { noteAnswer } from './own-scope.js';
import type { Transaction } from './transaction.js';
import type { Reader } from './unfinished-work.js';

const ROLLBACK_WAIT_MS = 1000;

/** Commits if the request succeeded, and otherwise rolls back. The response is held until the promise settles. */
export async function endRequest(state: RequestState, transaction: Transaction<unknown>): Promise<void> {
  if (state.clientLeft) {
    ledgerOf(state).rolledBack = true;
    // The method may be waiting for a cursor that nobody will read now.
    if (transaction.cursors.isOpen) void transaction.rollback();
    return whenSettled(state, () => rollBack(state, transaction));
  }
  if (transaction.write && state.res.statusCode < 400 && hasOvertakenError(state)) answerWithError(state);
  if (!isSuccess(state)) return rollBackBriefly(state, transaction);

  noteAnswer();
  if (transaction.isReadOnly) {
    transaction.finish();
    if (transaction.database.driver.isAdapter) {
      // The gate learns that the write was the last one only when that call has returned.
      await Promise.resolve();
      // An export often writes a heading just before it opens its cursor.
      if (!gateOf(state).ended) await turn();
    }
    if (transaction.unfinished.hasRun || mayStillStream(state, transaction))
      return endLater(state, transaction);
  }
  let failure: { error: unknown } | undefined;
  try {
    await transaction.commit(heldResponse(state));
  } catch (error) {
    if (gateOf(state).endsTry?.(error)) throw error;
    failure = { error };
  }
  await release(state, transaction);
  if (failure) await answerFailedCommit(state, failure.error);
}

export function heldResponse(state: RequestState): Reader {
  const gate = gateOf(state);
  return { isBlocked: () => gate.isFull || state.clientLeft, isDone: () => gate.ended, isHeld: true };
}

function isSuccess(state: RequestState): boolean {
  const status = state.res.statusCode;
  const isRedirect = status >= 300 && status !== 304;
  const keepsRedirects = matchedMetadata.get(state)?.transactional?.ignoreRedirects ?? true;
  return status < 400 && state.error === undefined && (keepsRedirects || !isRedirect);
}

/** Lets the response go while a read-only transaction is still in use. It has nothing to store, or to report. */
function endLater(state: RequestState, transaction: Transaction<unknown>): void {
  const { settlement } = hookRunOf(state);
  async function end(): Promise<void> {
    await afterLastCursor(state, transaction);
    const reader = { isBlocked: () => state.clientLeft, isDone: () => settlement.done, isHeld: false };
    await transaction.commit(reader).catch(() => {});
    await release(state, transaction);
  }
  asPendingTask(state, end);
}

async function rollBack(state: RequestState, transaction: Transaction<unknown>): Promise<void> {
  await transaction.rollback();
  await release(state, transaction);
}

/** Waits for the rollback, but only briefly: it may be queued behind a hung statement, and must not delay the response. */
async function rollBackBriefly(state: RequestState, transaction: Transaction<unknown>): Promise<void> {
  const ending = rollBack(state, transaction);
  if (!(await within(ROLLBACK_WAIT_MS, ending)) && transaction.phase !== 'rolling back') await ending;
}

/** Gives the connection back without waiting for the actions, which may need one from the same pool. */
async function release(state: RequestState, transaction: Transaction<unknown>): Promise<void> {
  const ofMethod =
    transaction.write || transaction.isRolledBack ? ledgerOf(state).close(transaction) : undefined;
  const ofTransaction = transaction.runAfterCommit();
  if (!transaction.isStillLent || hookRunOf(state).settlement.done) await transaction.clear();
  else whenSettled(state, () => transaction.clear());
  if (ofMethod || ofTransaction) await Promise.all([ofMethod, ofTransaction]);
}

/** Runs `work` once the request's handlers have finished, which may be long after the client left. */
function whenSettled(state: RequestState, work: () => Promise<void>): void {
  addPendingTasks(state, 1);
  hookRunOf(state).settlement.whenDone(() => {
    asPendingTask(state, work);
    addPendingTasks(state, -1);
  });
}

/** Starts work that a shutdown must wait for. */
function asPendingTask(state: RequestState, work: () => Promise<void>): void {
  addPendingTasks(state, 1);
  void storage.run(state, work).finally(() => addPendingTasks(state, -1));
}
