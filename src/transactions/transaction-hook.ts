import type { Action } from '../controllers/marks.js';
import { matchedMarks } from '../controllers/matched-marks.js';
import { PecanError, report } from '../core/errors.js';
import { ClientLeft } from '../core/http-errors.js';
import { hookRunOf } from '../hooks/hook-run.js';
import { PecanHook } from '../hooks/hook.js';
import { currentState, storage, type Context, type RequestState } from '../request/context.js';
import { slot } from '../request/slot.js';
import { driverFor, type Begin, type Transaction, type TransactionOptions } from './drivers.js';

/** What a request's transactions share, when it has several databases. */
interface Ledger {
  open: number;
  rolledBack: boolean;
  /** The actions that have been taken on, so that two databases do not run one twice. */
  afterCommit: Set<Action>;
  afterRollback: Set<Action>;
}

const ledgers = slot<Ledger>('transactions');

function ledgerOf(state: RequestState): Ledger {
  return (
    ledgers.get(state) ??
    ledgers.set(state, { open: 0, rolledBack: false, afterCommit: new Set(), afterRollback: new Set() })
  );
}

/** Whether a transaction of this request was rolled back, whatever the status says. */
export function wasRolledBack(state: RequestState): boolean {
  return ledgers.get(state)?.rolledBack ?? false;
}

const READS = ['GET', 'HEAD', 'OPTIONS'];

interface Open<Handle> {
  transaction: Transaction<Handle>;
  write: boolean;
}

async function reporting(what: string, work: () => unknown): Promise<void> {
  try {
    await work();
  } catch (error) {
    report(what, error);
  }
}

/**
 * Wraps each request in a transaction, which is committed before the first byte of the response leaves.
 * @example
 * const db = new TransactionHook({ transaction: (work) => kysely.transaction().execute(work) });
 * app.use(hooks([db]));
 * app.get('/books', async (req, res) => res.json(await db.current().selectFrom('books').selectAll().execute()));
 */
export class TransactionHook<Handle = unknown> extends PecanHook {
  /** Outermost, so that other hooks can use the transaction, and one that fails still rolls it back. */
  override priority = 0;

  readonly #begin: Begin<Handle>;
  readonly #open = new WeakMap<Context, Open<Handle>>();

  constructor(options: TransactionOptions<Handle>) {
    super();
    this.#begin = driverFor(options);
  }

  /** The handle of the current request's transaction. */
  current(): Handle {
    const open = this.#open.get(currentState('current()'));
    if (open) return open.transaction.handle;
    throw new PecanError(
      'PECAN_NO_TRANSACTION',
      'This request has no open transaction. Attach the hook ahead of this code, and await work before answering.',
    );
  }

  /** Whether the request needs a write transaction. Asked before routing, and again once the method is known. */
  isTransactional(state: Context): boolean | PromiseLike<boolean> {
    return (
      !READS.includes(state.req.method) ||
      matchedMarks.get(state as RequestState)?.transactional !== undefined
    );
  }

  override async onRoute(context: Context): Promise<void> {
    const state = context as RequestState;
    await this.#start(state, await this.isTransactional(state));
  }

  override async before(context: Context): Promise<void> {
    const state = context as RequestState;
    const open = this.#open.get(state);
    if (!open) return;
    for (const action of matchedMarks.get(state)?.afterCommit ?? []) ledgerOf(state).afterCommit.add(action);
    for (const action of matchedMarks.get(state)?.afterRollback ?? [])
      ledgerOf(state).afterRollback.add(action);
    if (open.write || !(await this.isTransactional(state))) return;

    // The read transaction goes back first, or a small pool would wait on itself.
    await reporting('a rollback failed', open.transaction.rollback);
    await this.#clear(state, open);
    ledgerOf(state).open--;
    await this.#start(state, true);
  }

  override async after(context: Context): Promise<void> {
    const state = context as RequestState;
    const open = this.#open.get(state);
    if (!open) return;
    if (state.clientLeft) {
      ledgerOf(state).rolledBack = true;
      return this.#whenDone(state, () => this.#end(state, open, false));
    }
    const status = state.res.statusCode;
    const isRedirect = status >= 300 && status !== 304;
    const keepsRedirects = matchedMarks.get(state)?.transactional?.ignoreRedirects ?? true;
    await this.#end(
      state,
      open,
      status < 400 && state.error === undefined && (keepsRedirects || !isRedirect),
    );
  }

  async #start(state: RequestState, write: boolean): Promise<void> {
    this.#open.set(state, { transaction: await this.#begin(write), write });
    ledgerOf(state).open++;
    // It gave up while waiting for a connection, and whatever the request did would be rolled back.
    if (state.clientLeft) throw new ClientLeft();
  }

  async #end(state: RequestState, open: Open<Handle>, commit: boolean): Promise<void> {
    let committed = false;
    try {
      if (commit) await open.transaction.commit();
      committed = commit;
    } finally {
      if (!committed) {
        ledgerOf(state).rolledBack = true;
        await reporting('a rollback failed', open.transaction.rollback);
      }
      // The connection goes back without waiting for the actions, which may need one from the same pool.
      const acting = runActions(state);
      if (hookRunOf(state).settlement.done) await this.#clear(state, open);
      else this.#whenDone(state, () => this.#clear(state, open));
      await acting;
    }
  }

  #whenDone(state: RequestState, work: () => Promise<void>): void {
    hookRunOf(state).settlement.whenDone(() => void storage.run(state, work));
  }

  async #clear(state: RequestState, open: Open<Handle>): Promise<void> {
    const clearing = reporting('clearing a transaction failed', open.transaction.clear);
    this.#open.delete(state);
    await clearing;
  }
}

/** Runs once, when the last of the request's transactions has ended. */
async function runActions(state: RequestState): Promise<void> {
  if (--ledgerOf(state).open > 0) return;
  const kind = ledgerOf(state).rolledBack ? 'afterRollback' : 'afterCommit';
  for (const action of ledgerOf(state)[kind])
    await reporting(`an ${kind} action failed`, () => action(state));
}
