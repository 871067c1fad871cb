// Decides whether a request's failed try is repeated, and takes its transactions back.
import { matchedMetadata } from '../controllers/matched-metadata.js';
import type { Retry } from '../controllers/metadata.js';
import { existingHookRun } from '../hooks/hook-run.js';
import type { RequestState, Scope } from '../request/context.js';
import { Backoff } from './backoff.js';
import { retryTooEarlyError } from './errors.js';
import { takeLedger } from './ledger.js';
import type { RequestTransactions } from './request-transactions.js';

/** A transaction hook keeps its `RequestTransactions` under this key. */
export const TRANSACTIONS = Symbol.for('express-pecan transactions of requests');
/** Any hook. Only a transaction hook has the key. */
export type TransactionsHolder = { [TRANSACTIONS]?: RequestTransactions<unknown> };

function retryOf(state: RequestState, source: RequestTransactions<unknown> | undefined): Retry | undefined {
  return source && (matchedMetadata.get(state)?.transactional?.retry ?? source.database.settings.retry);
}

export function wantsRetry(state: RequestState): boolean {
  const hookRun = existingHookRun(state);
  if (!hookRun) return false;
  for (const hook of hookRun.all) if (retryOf(state, (hook as TransactionsHolder)[TRANSACTIONS])) return true;
  return false;
}

/** The retries of one request, on all of its databases. */
export class RequestRetry {
  readonly #state: RequestState;
  readonly #sources: RequestTransactions<unknown>[];
  readonly #backoff = new Backoff();
  #loser: RequestTransactions<unknown> | undefined;

  constructor(state: RequestState) {
    this.#state = state;
    this.#sources =
      existingHookRun(state)?.all.flatMap((hook) => (hook as TransactionsHolder)[TRANSACTIONS] ?? []) ?? [];
    if (this.#sources.some((source) => retryOf(state, source) && !source.database.beginsAtMethod))
      throw retryTooEarlyError(state.label ?? 'transactional');
  }

  /** Whether a transaction has begun already, as before an internal redirect. A rollback would lose that work. */
  get isTooLate(): boolean {
    return this.#sources.some((source) => source.of(this.#state));
  }

  /** Whether `error` is a conflict to retry. It is not if another database has stored its part of the try. */
  readonly isLost = (error: unknown): boolean => {
    const state = this.#state;
    const transactions = this.#sources.map((source) => source.of(state));
    if (transactions.some((transaction) => transaction?.write && transaction.phase === 'committed'))
      return false;
    this.#loser = this.#sources.find(
      (source, at) => retryOf(state, source) && transactions[at]?.hasLostConflict(error),
    );
    return this.#loser !== undefined;
  };

  endTry(): void {
    this.#backoff.end();
  }

  /** Rolls back the try that `isLost`, and waits. Returns whether to try again. If not, its `afterRollback` actions have run. */
  async prepareNext(scope: Scope, isWanted: () => boolean): Promise<boolean> {
    const state = this.#state;
    const loser = this.#loser as RequestTransactions<unknown>;
    const ledger = takeLedger(state);
    scope.isUndone = true;
    await Promise.all(this.#sources.map((source) => source.forget(state, scope)));
    if (await this.#backoff.wait(loser.database, retryOf(state, loser), isWanted)) return true;
    await ledger.runActions('afterRollback');
    return false;
  }
}
