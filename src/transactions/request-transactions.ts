import { matchedMetadata } from '../controllers/matched-metadata.js';
import { ClientLeft } from '../core/http-errors.js';
import { isThenable, type Awaitable } from '../core/steps.js';
import { continueIn } from '../hooks/hook-run.js';
import { storage, type RequestState, type Scope } from '../request/context.js';
import { ownSlot } from '../request/slot.js';
import { gateOf } from '../response/gate.js';
import type { Database } from './database.js';
import { ledgerOf } from './ledger.js';
import { Transaction } from './transaction.js';

/** Gives each request the transaction that it needs on one database, or the `reads` that stand in for one. */
export class RequestTransactions<Handle> {
  readonly #needsWrite: (state: RequestState) => Awaitable<boolean>;
  readonly #transactions = ownSlot<Transaction<Handle>>();
  readonly #usesReads = ownSlot<boolean>();
  /** What a method leaves running after `passOn` or a failed try must see its own rollback, and not the next transaction. */
  readonly #undone = new WeakMap<Scope, Transaction<Handle>>();

  constructor(
    readonly database: Database<Handle>,
    needsWrite: (state: RequestState) => Awaitable<boolean>,
  ) {
    this.#needsWrite = needsWrite;
  }

  of(scope: Scope): Transaction<Handle> | undefined {
    return this.#undone.get(scope) ?? this.#transactions.get(scope.state);
  }

  usesReads(state: RequestState): boolean {
    return this.#usesReads.get(state) === true;
  }

  provide(state: RequestState, handle: Handle): void {
    this.#transactions.set(state, Transaction.forTest(this.database, handle));
  }

  /** Returns no promise if there is nothing to wait for, as with `reads` or a lazy driver. */
  begin(state: RequestState): Promise<void> | undefined {
    const write = this.#needsWrite(state);
    if (isThenable(write)) return Promise.resolve(write).then((known) => this.#beginAs(state, known));
    return this.#beginAs(state, write);
  }

  /** Gives the method the kind of transaction that it needs, whatever the request has had so far. */
  prepareForMethod(state: RequestState): Promise<void> | undefined {
    const early = this.#transactions.get(state);
    if (!wantsNone(state)) {
      const preparing = early ? this.#adapt(state, early) : this.begin(state);
      return preparing ? preparing.then(() => this.#enterInLedger(state)) : void this.#enterInLedger(state);
    }
    this.#usesReads.set(state, false);
    // After an internal redirect the transaction stays open, since it holds the first method's work.
    if (early?.phase === 'open' && !state.original) return this.#endEarly(state, early);
    return void this.#enterInLedger(state);
  }

  /** Rolls back the work of a method that passes its request on. Whatever serves it next gets a new transaction. */
  async undo(state: RequestState, methodScope: Scope | undefined): Promise<void> {
    const transaction = this.#transactions.get(state);
    if (transaction?.phase !== 'open') return;
    await this.forget(state, methodScope);
    await ledgerOf(state).undo(transaction);
    if (!this.database.beginsAtMethod) await this.begin(state);
  }

  /** Rolls the request's transaction back, and leaves it to the code in `methodScope` alone. */
  async forget(state: RequestState, methodScope: Scope | undefined): Promise<void> {
    const transaction = this.#transactions.get(state);
    if (!transaction) return;
    if (methodScope) this.#undone.set(methodScope, transaction);
    await discard(transaction);
    this.#transactions.set(state, undefined);
  }

  #beginAs(state: RequestState, write: boolean): Promise<void> | undefined {
    if (this.database.reads && this.#usesReads.set(state, !write)) return undefined;
    return this.#start(state, write);
  }

  #start(state: RequestState, write: boolean): Promise<void> | undefined {
    if (isAnswered(state)) return Promise.reject(new ClientLeft());
    const transaction = new Transaction(this.database, {
      write,
      isolation: matchedMetadata.get(state)?.transactional?.isolation,
      outlivesCommit: !this.database.beginsAtMethod,
      owner: 'request',
      isTry: storage.getStore()?.isTry,
    });
    this.#transactions.set(state, transaction);
    const starting = transaction.start();
    return starting || state.clientLeft ? finishStarting(state, transaction, starting) : undefined;
  }

  /** Fits a transaction that began before routing, or before an internal redirect, to the method. */
  async #adapt(state: RequestState, early: Transaction<Handle>): Promise<void> {
    const mustWrite = early.phase === 'open' && !early.write && (await this.#needsWrite(state));
    if (early.phase !== 'open') return;
    if (mustWrite) {
      // The read-only transaction is released first, or a small pool could deadlock.
      await discard(early);
      return this.#start(state, true);
    }
    const isolation = matchedMetadata.get(state)?.transactional?.isolation;
    if (isolation) await early.isolate(isolation);
  }

  #enterInLedger(state: RequestState): void {
    const transaction = this.#transactions.get(state);
    if (transaction?.phase === 'open' && transaction.write) ledgerOf(state).enter(transaction);
  }

  /** Ends the transaction for a method that opts out. The guards' writes are committed, as the response may be a 2xx. */
  async #endEarly(state: RequestState, transaction: Transaction<Handle>): Promise<void> {
    try {
      await (transaction.write ? transaction.commit() : transaction.rollback());
    } finally {
      await Promise.all([transaction.runAfterCommit(), transaction.clear()]);
      this.#transactions.set(state, undefined);
    }
  }
}

export function wantsNone(state: RequestState): boolean {
  return matchedMetadata.get(state)?.transactional?.none === true;
}

/** Once the response is past its `after` hooks, nothing would end a new transaction. */
function isAnswered(state: RequestState): boolean {
  return gateOf(state).hasBegun || state.res.headersSent;
}

async function finishStarting(
  state: RequestState,
  transaction: Transaction<unknown>,
  starting: Awaitable<void>,
): Promise<void> {
  try {
    await starting;
  } catch (error) {
    // An error page is most needed when the database is down, and may well do without it.
    if (state.isSubrequest) return;
    throw error;
  }
  if (isAnswered(state) || state.clientLeft) {
    await discard(transaction);
    throw new ClientLeft();
  }
  if (transaction.enter) continueIn(state, transaction.enter);
}

/** Rolls back and releases a transaction that nothing is using any more. */
async function discard(transaction: Transaction<unknown>): Promise<void> {
  await transaction.rollback();
  await transaction.clear();
}
