// Decides which transaction a call of `run` works in, and carries out those that get one of their own.
import { setImmediate as turn } from 'node:timers/promises';
import { hasReachedRoute } from '../controllers/matched-metadata.js';
import type { Isolation, Retry } from '../controllers/metadata.js';
import { ISOLATION_LEVELS } from '../controllers/transactional.js';
import { Redirect } from '../core/http-errors.js';
import type { Awaitable, Steps } from '../core/steps.js';
import { storage, type RequestState } from '../request/context.js';
import { slot } from '../request/slot.js';
import { existingGate, gateOf, ORDER } from '../response/gate.js';
import { isStreamingResult } from '../results/streaming.js';
import { Backoff } from './backoff.js';
import { isExport } from './cursors.js';
import type { Database } from './database.js';
import { heldResponse } from './end-request.js';
import { noConnection, noTransaction } from './errors.js';
import { answerFailedCommit } from './failed-commit.js';
import type { RunOptions } from './options.js';
import { currentRun, inside, noteAnswer, ownScope, transactionOfRun, type Run } from './own-scope.js';
import { Transaction, type TransactionKind } from './transaction.js';

type Work<Handle, Result> = (handle: Handle) => Awaitable<Result>;

/** `outer` is the transaction of an enclosing run, or else the request's. */
export async function run<Handle, Result>(
  database: Database<Handle>,
  outer: Transaction<Handle> | undefined,
  work: Work<Handle, Result>,
  { separate, isolation, retry = database.settings.retry }: RunOptions,
): Promise<Result> {
  if (outer?.isStub) return outer.join(work);
  const state = storage.getStore()?.state;
  if (state) watchForPipes(state);
  if (separate && outer?.phase === 'open') refuseIfHeldUpBy(outer, 'for a separate run');
  if (separate)
    return runAlone(database, work, { write: true, isolation, mayTakeSpare: true, owner: 'run' }, retry);
  ownScope()?.signal?.throwIfAborted();

  if (outer?.isOpen && !isPastJoining(outer, state)) {
    const isInStream = state && !currentRun(database) && isCalledByStream(state);
    if (!isInStream || (await streamMustJoin(state, outer))) return join(outer, work, isolation);
  }
  if (outer?.phase === 'committing') await outer.ended();
  // After a rollback, a new transaction would store the rest of the failed work on its own.
  if (outer?.isRolledBack && (!ownScope()?.isAftermath || transactionOfRun(database)))
    throw outer.whyNotOpen();
  // A small pool would otherwise wait for the connection that this very request still has.
  if (outer?.phase === 'committed') await outer.clear();
  if (outer?.cursors.isOpen) refuseIfHeldUpBy(outer, 'for a run beside an open cursor');
  // Only an export keeps its connection for as long as this run lasts.
  const mayTakeSpare = !!outer?.isConnected && outer.cursors.wasUsed;
  const owner = state && isAheadOfRoute(state) ? 'check' : 'run';
  return runAlone(database, work, { write: true, isolation, mayTakeSpare, owner }, retry);
}

/** Whether the running code is a check or a middleware. */
function isAheadOfRoute(state: RequestState): boolean {
  if (state.res.headersSent || state.error !== undefined || existingGate(state)?.hasBegun) return false;
  return !hasReachedRoute(state);
}

/** Where there is one writer, a run and the transaction that awaits it would keep all others waiting too. */
function refuseIfHeldUpBy(outer: Transaction<unknown>, when: string): void {
  if (!outer.isConnected) return;
  const exclusive = outer.database.driver.pool?.().exclusive;
  if (exclusive === 'all' || (exclusive && outer.write))
    throw noConnection(
      when,
      "This database serves one write at a time, and the open transaction has that turn. Start the run later: in an afterCommit or afterRollback action, or at the response's 'finish' event.",
    );
}

/** A run would wait for ever behind a GET's cursor. One that follows a GET's answer may be there to write. */
function isPastJoining(outer: Transaction<unknown>, state: RequestState | undefined): boolean {
  if (!outer.isReadOnly || outer.isInOnBegin) return false;
  if (outer.cursors.isOpen) return true;
  const gate = state && existingGate(state);
  const followsAnswer = outer.phase === 'finishing' || (!!gate?.hasBegun && storage.getStore() !== gate);
  return followsAnswer && !currentRun(outer.database);
}

/** The `after` hooks also run while a stream is being sent, but they belong to the request's transaction. */
function isCalledByStream(state: RequestState): boolean {
  return (
    !!isStreamingResult.get(state) && storage.getStore() !== existingGate(state) && state.error === undefined
  );
}

/**
 * A stream's run has a transaction of its own, which follows the request's commit. But that commit comes with the
 * first chunk. Until then the request can still fail, and may hold locks that the run needs, or the only connection.
 */
async function streamMustJoin(state: RequestState, outer: Transaction<unknown>): Promise<boolean> {
  // A generator is resumed before the chunk that it yielded has been written.
  await turn();
  const isEarly = !gateOf(state).hasBegun;
  // A statement would wait behind the cursor, and the cursor for the stream.
  if (outer.cursors.isOpen && isEarly && outer.write)
    throw noTransaction(
      'A cursor is open, so the run cannot join. Close it first, or give { separate: true }.',
    );
  if (outer.cursors.isOpen) return false;
  if (isEarly) return outer.isOpen && (outer.write || outer.isConnected);
  await outer.decided();
  return false;
}

async function join<Handle, Result>(
  transaction: Transaction<Handle>,
  work: Work<Handle, Result>,
  isolation: Isolation | undefined,
): Promise<Result> {
  const rank = (level: Isolation | undefined): number => ISOLATION_LEVELS.indexOf(level as Isolation);
  if (!isolation || rank(isolation) <= Math.max(rank(transaction.isolation), 0))
    return transaction.join(work);
  return transaction.join((handle) => transaction.isolate(isolation).then(() => work(handle)));
}

async function runAlone<Handle, Result>(
  database: Database<Handle>,
  work: Work<Handle, Result>,
  kind: TransactionKind,
  retry: Retry | undefined,
): Promise<Result> {
  // Only a separate run gets here after the abort, and it may be there to record the failure.
  const signal = ownScope()?.signal?.aborted ? undefined : ownScope()?.signal;
  const backoff = retry ? new Backoff() : undefined;
  for (;;) {
    const transaction = new Transaction(database, retry ? { ...kind, isTry: true } : kind);
    const own: Run<Handle> = { kind: 'own', transaction, outer: currentRun(database) };
    try {
      const running = runOnce(own, work, signal);
      return await (backoff ? running.finally(() => backoff.end()) : running);
    } catch (thrown) {
      if (!backoff || !transaction.hasLostConflict(thrown) || mayHaveWritten(own)) throw thrown;
      const isWanted = (): boolean => !transaction.hasClientLeft && !signal?.aborted;
      if (!(await backoff.wait(database, retry, isWanted))) throw thrown;
    }
  }
}

/** Whether the run may have written to the response, which a second try would do again. */
function mayHaveWritten(own: Run): boolean {
  const state = storage.getStore()?.state;
  if (!state || own.isAnswering) return !!own.isAnswering;
  const hasEnded = state.res.writableEnded || existingGate(state)?.ended;
  return state.res.headersSent && !hasEnded && !isStreamingResult.get(state);
}

async function runOnce<Handle, Result>(
  own: Run<Handle>,
  work: Work<Handle, Result>,
  signal: AbortSignal | undefined,
): Promise<Result> {
  const { transaction } = own;
  const abort = (): void => void (transaction.isActive && transaction.abort(signal?.reason));
  await transaction.start();
  signal?.addEventListener('abort', abort);
  try {
    signal?.throwIfAborted();
    commitBeforeAnswer(own);
    const working = inside(own, () => work(transaction.handle), transaction.enter);
    const result = await working.catch(async (thrown: unknown) => {
      if (thrown instanceof Redirect) await transaction.commit();
      throw thrown;
    });
    await transaction.commit();
    return result;
  } catch (thrown) {
    transaction.noteError(thrown);
    throw transaction.beginFailure?.error ?? thrown;
  } finally {
    signal?.removeEventListener('abort', abort);
    await transaction.rollback();
    await Promise.all([transaction.runAfterCommit(), transaction.clear()]);
  }
}

/** If a success response is sent from inside the run, commits its transaction before that response leaves. */
function commitBeforeAnswer(own: Run): void {
  const state = storage.getStore()?.state;
  if (!state || state.res.headersSent || gateOf(state).hasBegun) return;
  gateOf(state).add(ORDER.ownTransactions, () => commitIfAnswering(state, own));
}

function* commitIfAnswering(state: RequestState, own: Run): Steps<void> {
  const { transaction } = own;
  noteAnswer();
  if (transaction.phase !== 'open' || !own.isAnswering || state.res.statusCode >= 400) return;
  if (isExport(state, transaction)) return;
  yield transaction.commit(heldResponse(state)).catch((error: unknown) => answerFailedCommit(state, error));
}

const isWatched = slot<true>('pipes are watched for runs');

/** A piped source writes in the async context of its own socket, so only the call of `pipe` shows who answers. */
function watchForPipes(state: RequestState): void {
  if (isWatched.get(state)) return;
  isWatched.set(state, true);
  state.res.on('pipe', noteAnswer);
}
