import { AsyncLocalStorage } from 'node:async_hooks';
import { shared } from '../core/registry.js';
import { storage, type RequestState } from '../request/context.js';
import { reporting, type Transaction } from './transaction.js';

/** Code that stands apart from its request's transactions: what `run` began one for, or what follows their end. */
interface OwnScope {
  /** A request that a server inside the scope receives is no part of it. */
  state: RequestState | undefined;
  /** By hook. */
  transactions: ReadonlyMap<object, Transaction<unknown>>;
  /** It follows the end of the request's transactions, and so may begin new ones even after a rollback. */
  isAftermath: boolean;
}

const scopes = shared('transaction scopes', () => new AsyncLocalStorage<OwnScope>());

export function ownScope(): OwnScope | undefined {
  const scope = scopes.getStore();
  return scope?.state === storage.getStore()?.state ? scope : undefined;
}

export function withTransaction<T>(hook: object, transaction: Transaction<unknown>, work: () => T): T {
  const { transactions = [], isAftermath = false } = ownScope() ?? {};
  const state = storage.getStore()?.state;
  return scopes.run({ state, transactions: new Map(transactions).set(hook, transaction), isAftermath }, work);
}

/**
 * For opening and releasing connections. A socket keeps the async context in which it was opened, so its callbacks
 * would give every later request the first one's user and transaction.
 */
export function outsideRequests<T>(work: () => T): T {
  // Not `exit`, which on Node 20 brings the store back if `work` enters a scope of its own.
  return storage.run(undefined as never, () => scopes.run(undefined as never, work));
}

export function inAftermath<T>(work: () => T): T {
  return scopes.run({ state: storage.getStore()?.state, transactions: new Map(), isAftermath: true }, work);
}

/** Their failure is reported, and changes nothing. */
export async function runActions(
  kind: 'afterCommit' | 'afterRollback',
  actions: Iterable<() => unknown>,
): Promise<void> {
  for (const action of actions) await reporting(`an ${kind} action failed`, () => inAftermath(action));
}
