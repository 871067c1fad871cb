import { matchedMetadata } from '../controllers/matched-metadata.js';
import { PecanError } from '../core/errors.js';
import { ClientLeft } from '../core/http-errors.js';
import { aFunction, checkValue } from '../core/options.js';
import { isThenable, type Awaitable } from '../core/steps.js';
import { within } from '../core/within.js';
import { hookRunOf, UNDO, WAITS_FOR_BODY } from '../hooks/hook-run.js';
import { PecanHook } from '../hooks/hook.js';
import { hasOvertakenError } from '../hooks/late-error.js';
import {
  addPendingTasks,
  currentState,
  storage,
  type Context,
  type RequestState,
  type Scope,
} from '../request/context.js';
import { PROVIDE } from '../request/provide.js';
import { ownSlot } from '../request/slot.js';
import { gateOf, ORDER } from '../response/gate.js';
import { driverFor, type Driver, type TransactionOptions } from './drivers.js';
import { answerFailedCommit, answerWithError } from './failed-commit.js';
import { ledgerOf } from './ledger.js';
import { ownScope, runActions, withTransaction } from './own-scope.js';
import { rolledBackError, Transaction } from './transaction.js';

const READS = ['GET', 'HEAD', 'OPTIONS'];
const ROLLBACK_WAIT_MS = 1000;

/**
 * Wraps each request in a transaction, which is committed before the first byte of the response leaves.
 * `transactionsFor` makes one for each well-known library.
 * @example
 * const db = new TransactionHook({ begin: 'method', transaction: (work) => pglite.transaction(work) });
 * app.use(hooks([db]));
 * app.get('/books', async (req, res) => res.json(await db.current().query('table books')));
 */
export class TransactionHook<Handle = unknown> extends PecanHook {
  /** This hook is outermost, so that other hooks can use the transaction, and one that fails still rolls it back. */
  override priority = 0;

  readonly #driver: Driver<Handle>;
  readonly #beginsAtMethod: boolean;
  readonly #ofRequests = ownSlot<Transaction<Handle>>();
  /** What a method leaves running after `passOn` must see its own rollback, and not the next route's transaction. */
  readonly #undone = new WeakMap<Scope, Transaction<Handle>>();

  constructor(options: TransactionOptions<Handle>) {
    super();
    this.#driver = driverFor(options);
    this.#beginsAtMethod = options.begin === 'method';
    Object.defineProperty(this, WAITS_FOR_BODY, { value: this.#beginsAtMethod });
    Object.defineProperty(this, UNDO, {
      value: (state: RequestState, scope?: Scope) => this.#undo(state, scope),
    });
    Object.defineProperty(this, PROVIDE, {
      value: (state: RequestState, handle: Handle) =>
        this.#ofRequests.set(state, Transaction.forTest(handle)),
    });
  }

  /** Returns the current transaction's handle. Call it at each use, since it throws once the transaction is over. */
  current(): Handle {
    return this.#require('current()').handle;
  }

  /**
   * Runs `work` in the open transaction, or else in one of its own, which commits when `work` is done.
   * @example await db.run(() => db.current().query('delete from sessions'));
   */
  async run<Result>(work: (handle: Handle) => Awaitable<Result>): Promise<Result> {
    checkValue('run: the work', work, aFunction);
    const outer = this.#find();
    if (outer?.phase === 'open') return await work(outer.handle);
    if (outer?.phase === 'committing') await outer.ended();
    // After a rollback, a new transaction would store the rest of the failed work on its own.
    if (outer?.isRolledBack && (!ownScope()?.isAftermath || ownScope()?.transactions.has(this)))
      throw rolledBackError();

    // A small pool would otherwise wait for the connection that this very request still has.
    if (outer?.phase === 'committed') await outer.clear();

    const transaction = new Transaction<Handle>(true, false);
    await transaction.start(this.#driver);
    this.#commitBeforeAnswer(transaction);
    try {
      const result = await withTransaction(this, transaction, () => work(transaction.handle));
      if (transaction.phase === 'committing') await transaction.ended();
      if (transaction.phase !== 'committed') await transaction.commit();
      return result;
    } finally {
      await transaction.rollback();
      await Promise.all([this.#runAfterCommit(transaction), transaction.clear()]);
    }
  }

  /** Runs `action` once the open transaction has committed. It never runs for a read-only transaction. */
  afterCommit(action: () => unknown): void {
    checkValue('afterCommit: the action', action, aFunction);
    const transaction = this.#require('afterCommit()');
    if (transaction.phase !== 'open') throw transaction.whyNotOpen();
    transaction.actions.push(action);
  }

  /** Whether the request needs a write transaction. It is called when one starts, and again once the method is known. */
  isTransactional(state: Context): boolean | PromiseLike<boolean> {
    return (
      !READS.includes(state.req.method) ||
      matchedMetadata.get(state as RequestState)?.transactional !== undefined
    );
  }

  /** Begins the transaction before routing, unless `begin` is `'method'`. */
  override onRoute(context: Context): Promise<void> | undefined {
    const state = context as RequestState;
    return this.#beginsAtMethod || wantsNone(state) ? undefined : this.#start(state);
  }

  /** Begins the transaction that the method needs, replacing a read-only one if the method writes. */
  override before(context: Context): Promise<void> {
    return this.#prepareForMethod(context as RequestState);
  }

  /** Commits if the request succeeded, and otherwise rolls back, before the response is sent. */
  override async after(context: Context): Promise<void> {
    const state = context as RequestState;
    const transaction = this.#ofRequests.get(state);
    // A transaction that is still starting will see that the response has gone, and roll itself back.
    if (transaction?.phase !== 'open') return;
    if (state.clientLeft) {
      ledgerOf(state).rolledBack = true;
      return whenSettled(state, () => this.#end(state, transaction, false));
    }
    if (transaction.write && state.res.statusCode < 400 && hasOvertakenError(state)) answerWithError(state);
    const status = state.res.statusCode;
    const isRedirect = status >= 300 && status !== 304;
    const keepsRedirects = matchedMetadata.get(state)?.transactional?.ignoreRedirects ?? true;
    const isSuccess = status < 400 && state.error === undefined && (keepsRedirects || !isRedirect);
    const ending = this.#end(state, transaction, isSuccess);
    await (isSuccess ? ending : waitForRollback(transaction, ending));
  }

  /** If `work` sends a success response from inside `run`, commits the transaction before that response leaves. */
  #commitBeforeAnswer(transaction: Transaction<Handle>): void {
    const state = storage.getStore()?.state;
    if (!state || state.res.headersSent || gateOf(state).hasBegun) return;
    const isInside = (): boolean => ownScope()?.transactions.get(this) === transaction;
    gateOf(state).add(ORDER.ownTransactions, function* () {
      if (transaction.phase === 'open' && isInside() && state.res.statusCode < 400)
        yield transaction.commit().catch((error: unknown) => answerFailedCommit(state, error));
    });
  }

  #find(): Transaction<Handle> | undefined {
    const scope = storage.getStore();
    return (
      (ownScope()?.transactions.get(this) as Transaction<Handle> | undefined) ??
      (scope && (this.#undone.get(scope) ?? this.#ofRequests.get(scope.state)))
    );
  }

  #require(caller: string): Transaction<Handle> {
    const transaction = this.#find();
    if (transaction) return transaction;
    currentState(caller);
    const fix = this.#beginsAtMethod
      ? 'It starts just before the method, so use run() in a check or a _lookup.'
      : 'Attach the hook ahead of this code, or use run().';
    throw new PecanError('PECAN_NO_TRANSACTION', `This request has no transaction. ${fix}`);
  }

  async #start(state: RequestState, mustWrite = false): Promise<void> {
    const wanted = mustWrite || this.isTransactional(state);
    const write = isThenable(wanted) ? await wanted : wanted;
    // Once the response is past its `after` hooks, nothing would end a new transaction.
    const isAnswered = (): boolean => gateOf(state).hasBegun || state.res.headersSent;
    if (isAnswered()) throw new ClientLeft();
    const transaction = new Transaction<Handle>(write, !this.#beginsAtMethod);
    this.#ofRequests.set(state, transaction);
    try {
      await transaction.start(this.#driver);
    } catch (error) {
      // An error page is most needed when the database is down, and may well do without it.
      if (state.isSubrequest) return;
      throw error;
    }
    if (!isAnswered() && !state.clientLeft) return;
    await this.#discard(transaction);
    throw new ClientLeft();
  }

  /** Gives the method the kind of transaction that it needs. */
  async #prepareForMethod(state: RequestState): Promise<void> {
    const early = this.#ofRequests.get(state);
    if (wantsNone(state)) {
      // After an internal redirect the transaction stays open, since it holds the first method's work.
      if (early?.phase === 'open' && !state.original) await this.#endEarly(state, early);
    } else if (!early) {
      await this.#start(state);
    } else if (
      early.phase === 'open' &&
      !early.write &&
      (await this.isTransactional(state)) &&
      early.phase === 'open'
    ) {
      // The read-only transaction is released first, or a small pool could deadlock.
      await this.#discard(early);
      await this.#start(state, true);
    }
    const transaction = this.#ofRequests.get(state);
    if (transaction?.phase === 'open' && transaction.write) ledgerOf(state).enter(transaction);
  }

  /** Ends the transaction for a method that opts out. The guards' writes are committed, as the response may be a 2xx. */
  async #endEarly(state: RequestState, transaction: Transaction<Handle>): Promise<void> {
    try {
      await (transaction.write ? transaction.commit() : transaction.rollback());
    } finally {
      await Promise.all([this.#runAfterCommit(transaction), transaction.clear()]);
      this.#ofRequests.set(state, undefined);
    }
  }

  /** Rolls back the work of a method that passes its request on. Whatever serves it next gets a new transaction. */
  async #undo(state: RequestState, methodScope: Scope | undefined): Promise<void> {
    const transaction = this.#ofRequests.get(state);
    if (transaction?.phase !== 'open') return;
    if (methodScope) this.#undone.set(methodScope, transaction);
    await this.#discard(transaction);
    await ledgerOf(state).undo(transaction);
    this.#ofRequests.set(state, undefined);
    if (!this.#beginsAtMethod) await this.#start(state);
  }

  /** Rolls back and releases a transaction that nothing is using any more. */
  async #discard(transaction: Transaction<Handle>): Promise<void> {
    await transaction.rollback();
    await transaction.clear();
  }

  async #end(state: RequestState, transaction: Transaction<Handle>, commit: boolean): Promise<void> {
    let failure: { error: unknown } | undefined;
    if (commit) await transaction.commit().catch((error: unknown) => (failure = { error }));
    else await transaction.rollback();

    // The connection is released without waiting for the actions or `onError`, which may need one from the same pool.
    const acting =
      (transaction.write || transaction.isRolledBack) &&
      Promise.all([ledgerOf(state).close(transaction), this.#runAfterCommit(transaction)]);
    if (!transaction.isStillLent || hookRunOf(state).settlement.done) await transaction.clear();
    else whenSettled(state, () => transaction.clear());
    if (acting) await acting;
    if (failure) await answerFailedCommit(state, failure.error);
  }

  async #runAfterCommit({ phase, write, actions }: Transaction<Handle>): Promise<void> {
    if (phase === 'committed' && write) await runActions('afterCommit', actions);
  }
}

/** Waits for a rollback, but only briefly: it may be queued behind a hung statement, and must not delay the response. */
async function waitForRollback(transaction: Transaction<unknown>, ending: Promise<void>): Promise<void> {
  if (!(await within(ROLLBACK_WAIT_MS, ending)) && transaction.phase !== 'rolling back') await ending;
}

function wantsNone(state: RequestState): boolean {
  return matchedMetadata.get(state)?.transactional?.none === true;
}

/** Runs `work` as a pending task once the request's handlers have finished, which may be long after the client left. */
function whenSettled(state: RequestState, work: () => Promise<void>): void {
  addPendingTasks(state, 1);
  hookRunOf(state).settlement.whenDone(
    () => void storage.run(state, work).finally(() => addPendingTasks(state, -1)),
  );
}
