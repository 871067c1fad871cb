import { matchedMetadata } from '../controllers/matched-metadata.js';
import type { Metadata } from '../controllers/metadata.js';
import type { RequestState } from '../request/context.js';
import { slot } from '../request/slot.js';
import { runActions } from './own-scope.js';
import type { Transaction } from './transaction.js';

/** Tracks a request's write transactions across databases, to run its commit or rollback actions after the last. */
class Ledger {
  rolledBack = false;
  /** Whether the request repeats an earlier one, whose actions and events must not happen again. */
  isReplay = false;
  readonly #state: RequestState;
  #open: Transaction<unknown>[] = [];
  /** The methods whose actions are due. An internal redirect adds a second. */
  readonly #methods: Metadata[] = [];

  constructor(state: RequestState) {
    this.#state = state;
  }

  get open(): readonly Transaction<unknown>[] {
    return this.#open;
  }

  /** Registers `transaction`, and the actions of the controller method that is about to run in it. */
  enter(transaction: Transaction<unknown>): void {
    const metadata = matchedMetadata.get(this.#state);
    if (!this.#open.includes(transaction)) this.#open.push(transaction);
    if (metadata?.afterCommit?.length || metadata?.afterRollback?.length) this.#methods.push(metadata);
  }

  /** Records that `transaction` has ended, and runs the actions if it was the last one open. */
  close(transaction: Transaction<unknown>): Promise<void> | undefined {
    this.rolledBack ||= transaction.isRolledBack;
    if (!this.#open.includes(transaction)) return undefined;
    this.#open = this.#open.filter((other) => other !== transaction);
    if (this.#open.length > 0) return undefined;
    return this.runActions(this.rolledBack ? 'afterRollback' : 'afterCommit');
  }

  runActions(kind: 'afterCommit' | 'afterRollback'): Promise<void> | undefined {
    if (this.#methods.length === 0 || this.isReplay) return undefined;
    // An action runs once, even if the request uses two databases.
    const actions = new Set(this.#methods.flatMap((metadata) => metadata[kind] ?? []));
    return runActions(
      kind,
      [...actions].map((action) => () => action(this.#state)),
    );
  }

  /** As `close`, for a rollback after which the request begins afresh. */
  async undo(transaction: Transaction<unknown>): Promise<void> {
    await this.close(transaction);
    if (this.#open.length === 0) ledgers.set(this.#state, undefined);
  }
}

const ledgers = slot<Ledger>('transactions');

export function ledgerOf(state: RequestState): Ledger {
  return ledgers.get(state) ?? ledgers.set(state, new Ledger(state));
}

/** Returns the request's ledger, and has the next try begin a new one. */
export function takeLedger(state: RequestState): Ledger {
  const ledger = ledgerOf(state);
  ledgers.set(state, undefined);
  return ledger;
}

/** Whether the request was rolled back or replayed, whatever the status says. */
export function hadNoEffect(state: RequestState): boolean {
  const ledger = ledgers.get(state);
  return !!ledger && (ledger.rolledBack || ledger.isReplay);
}
