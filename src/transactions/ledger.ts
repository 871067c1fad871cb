import { matchedMetadata } from '../controllers/matched-metadata.js';
import type { Action } from '../controllers/metadata.js';
import type { RequestState } from '../request/context.js';
import { slot } from '../request/slot.js';
import { runActions } from './own-scope.js';
import type { Transaction } from './transaction.js';

/** Tracks a request's write transactions across databases, to run its commit or rollback actions after the last. */
class Ledger {
  rolledBack = false;
  readonly #state: RequestState;
  readonly #open = new Set<Transaction<unknown>>();
  /** These are sets, so that an action runs once even if the request uses two databases. */
  readonly #actions = { afterCommit: new Set<Action>(), afterRollback: new Set<Action>() };

  constructor(state: RequestState) {
    this.#state = state;
  }

  /** Registers `transaction`, and the actions of the controller method that is about to run in it. */
  enter(transaction: Transaction<unknown>): void {
    const metadata = matchedMetadata.get(this.#state);
    this.#open.add(transaction);
    for (const kind of ['afterCommit', 'afterRollback'] as const)
      for (const action of metadata?.[kind] ?? []) this.#actions[kind].add(action);
  }

  /** Records that `transaction` has ended, and runs the actions if it was the last one open. */
  async close(transaction: Transaction<unknown>): Promise<void> {
    this.rolledBack ||= transaction.isRolledBack;
    if (!this.#open.delete(transaction) || this.#open.size > 0) return;
    const kind = this.rolledBack ? 'afterRollback' : 'afterCommit';
    await runActions(
      kind,
      [...this.#actions[kind]].map((action) => () => action(this.#state)),
    );
  }

  /** As `close`, for a rollback after which the request begins afresh. */
  async undo(transaction: Transaction<unknown>): Promise<void> {
    await this.close(transaction);
    if (this.#open.size === 0) ledgers.set(this.#state, undefined);
  }
}

const ledgers = slot<Ledger>('transactions');

export function ledgerOf(state: RequestState): Ledger {
  return ledgers.get(state) ?? ledgers.set(state, new Ledger(state));
}

/** Whether a transaction of this request was rolled back, whatever the status says. */
export function wasRolledBack(state: RequestState): boolean {
  return ledgers.get(state)?.rolledBack ?? false;
}
