import { matchedMetadata } from '../controllers/matched-metadata.js';
import { isConflict } from '../core/conflicts.js';
import { isBusy, markAsBusy, RETRY_SOON } from '../core/http-errors.js';
import { aFunction, checkOptions, checkValue } from '../core/options.js';
import type { Awaitable } from '../core/steps.js';
import { DONE, existingHookRun, UNDO, WAITS_FOR_BODY } from '../hooks/hook-run.js';
import { PecanHook } from '../hooks/hook.js';
import { currentState, storage, type Context, type RequestState, type Scope } from '../request/context.js';
import { READING_METHODS } from '../request/media-types.js';
import { PROVIDE } from '../request/provide.js';
import { Database, type TransactionStats } from './database.js';
import { endRequest } from './end-request.js';
import { noTransaction } from './errors.js';
import { RUN_RULES, type RunOptions, type TransactionOptions } from './options.js';
import { ownScope, transactionOfRun } from './own-scope.js';
import { TRANSACTIONS } from './request-retry.js';
import { RequestTransactions, wantsNone } from './request-transactions.js';
import { run } from './run.js';
import type { Transaction } from './transaction.js';

/**
 * Returns the handle that a library's models should join, if there is one. It throws after a rollback, or the rest of
 * the failed work would be stored. After a commit, and in actions, models work outside any transaction.
 */
export let handleToJoin: (hook: TransactionHook) => unknown;

/**
 * Wraps each request in a transaction, which is committed before the first byte of the response leaves.
 * `transactionsFor` makes one for each well-known library. `Current` differs from `Handle` only with its `reads`.
 * @example
 * const db = new TransactionHook({ begin: 'method', transaction: (work) => library.transaction(work) });
 * app.use(hooks([db]));
 * app.get('/books', async (req, res) => res.json(await db.current().query('table books')));
 */
export class TransactionHook<Handle = unknown, Current = Handle> extends PecanHook {
  /** This hook is outermost, so that other hooks can use the transaction, and one that fails still rolls it back. */
  override priority = 0;

  readonly #database: Database<Handle>;
  readonly #requests: RequestTransactions<Handle>;

  static {
    handleToJoin = (hook) => {
      const transaction = hook.#find();
      if (transaction?.isRolledBack && !ownScope()?.isAftermath) throw transaction.whyNotOpen();
      return transaction?.handleForModels;
    };
  }

  constructor(options: TransactionOptions<Handle>) {
    super();
    this.#database = Database.from(options);
    this.#requests = new RequestTransactions(this.#database, (state) => this.isTransactional(state));
    Object.defineProperties(this, {
      [WAITS_FOR_BODY]: { value: this.#database.beginsAtMethod },
      [UNDO]: { value: (state: RequestState, scope?: Scope) => this.#requests.undo(state, scope) },
      [TRANSACTIONS]: { value: this.#requests },
      [PROVIDE]: { value: (state: RequestState, handle: Handle) => this.#requests.provide(state, handle) },
    });
  }

  /** Returns the current transaction's handle. Call it at each use, since it throws once the transaction is over. */
  current(): Current {
    const transaction = this.#require('current()');
    return (transaction ? transaction.handle : this.#database.reads?.handle) as Current;
  }

  /** Whether `current()` would return a transaction here. */
  get isOpen(): boolean {
    return this.#find()?.isUsable ?? false;
  }

  /** Returns how busy the pool is, and how this hook's transactions have ended so far. */
  stats(): TransactionStats {
    return this.#database.stats();
  }

  /**
   * Runs `work` in the open transaction, or else in one of its own. Either all of it is stored, or none of it. The
   * exception is a joined run whose error you catch, if it wrote only through a `select`, as in `select debit(10)`.
   * @example await db.run(() => db.current().query('delete from sessions'));
   */
  async run<Result>(work: (handle: Handle) => Awaitable<Result>, options?: RunOptions): Promise<Result> {
    checkValue('run: the work', work, aFunction);
    if (options !== undefined) checkOptions('run', options, RUN_RULES);
    return await run(this.#database, this.#find(), work, options ?? {});
  }

  /** Runs `action` once the open transaction has committed. It never runs for a request that only reads. */
  afterCommit(action: () => unknown): void {
    checkValue('afterCommit: the action', action, aFunction);
    this.#require('afterCommit()')?.afterCommit(action);
  }

  /** Whether the request needs a write transaction. It is called when one starts, and again once the method is known. */
  isTransactional(state: Context): boolean | PromiseLike<boolean> {
    return (
      !READING_METHODS.includes(state.req.method) ||
      matchedMetadata.get(state as RequestState)?.transactional !== undefined
    );
  }

  /** Begins the transaction before routing, unless `begin` is `'method'`. */
  override onRoute(context: Context): Promise<void> | undefined {
    const state = context as RequestState;
    return this.#database.beginsAtMethod || wantsNone(state) ? undefined : this.#requests.begin(state);
  }

  /** Begins the transaction that the method needs, replacing a read-only one if the method writes. */
  override before(context: Context): Promise<void> {
    return this.#requests.prepareForMethod(context as RequestState) ?? DONE;
  }

  /** Commits if the request succeeded, and otherwise rolls back, before the response is sent. */
  override after(context: Context): Promise<void> {
    const state = context as RequestState;
    const transaction = this.#requests.of(state);
    // A transaction that is still starting will see that the response has gone, and roll itself back.
    const wasAborted = transaction?.isRolledBack && state.clientLeft;
    return transaction?.phase === 'open' || wasAborted ? endRequest(state, transaction) : DONE;
  }

  /** Makes a conflict a 503 with `Retry-After`. The error stays the library's own. */
  override onError(context: Context, error: unknown): unknown {
    this.#requests.of(context as RequestState)?.noteError(error);
    if (isConflict(error)) markAsBusy(error);
    // An error handler of the application's may go by the status alone.
    if (isBusy(error) && !context.res.headersSent) context.res.set(RETRY_SOON);
    return undefined;
  }

  #find(): Transaction<Handle> | undefined {
    const scope = storage.getStore();
    return transactionOfRun<Handle>(this.#database) ?? (scope && this.#requests.of(scope));
  }

  /** Returns nothing only for a request that uses `reads`. */
  #require(caller: string): Transaction<Handle> | undefined {
    const transaction = this.#find();
    if (transaction) return transaction;
    const state = currentState(caller);
    if (this.#requests.usesReads(state)) return undefined;
    throw noTransaction(`This request has no transaction. ${this.#whyNone(state)}`);
  }

  #whyNone(state: RequestState): string {
    if (!existingHookRun(state)?.all.includes(this))
      return 'Its hook is not attached here. Give pecanRouter { hooks: [db] }, or mount hooks([db]) ahead of this code. In a check, use run().';
    if (wantsNone(state)) return 'Its method is marked transactional(false), so use run().';
    return this.#database.beginsAtMethod
      ? 'It starts just before the method or route, so use run() in a check, a _lookup or a middleware.'
      : 'Attach the hook ahead of this code, or use run().';
  }
}
