import { AsyncLocalStorage } from 'node:async_hooks';
import { shared } from '../core/registry.js';
import { storage, type RequestState } from '../request/context.js';
import { reporting, type Transaction } from './transaction.js';

/** The scope of code that does not use its request's transactions: it is inside `run`, or runs after they ended. */
interface OwnScope {
  /** The request that the scope belongs to. A server started inside the scope must not pass it to other requests. */
  state: RequestState | undefined;
  /** The transactions that `run` has begun, keyed by their hook. */
  transactions: ReadonlyMap<object, Transaction<unknown>>;
  /** Whether the code runs after the request's transactions ended, and so may begin new ones even after a rollback. */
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
 * Runs `work` outside any request, to open or release a connection. A socket keeps the async context in which it was
 * opened, so its callbacks would give every later request the first one's user and transaction.
 */
export function outsideRequests<T>(work: () => T): T {
  // This avoids `exit`, which on Node 20 brings the store back if `work` enters a scope of its own.
  return storage.run(undefined as never, () => scopes.run(undefined as never, work));
}

export function inAftermath<T>(work: () => T): T {
  return scopes.run({ state: storage.getStore()?.state, transactions: new Map(), isAftermath: true }, work);
}

/** Runs the actions in turn. One that fails is reported, and affects neither the others nor the response. */
export async function runActions(
  kind: 'afterCommit' | 'afterRollback',
  actions: Iterable<() => unknown>,
): Promise<void> {
  for (const action of actions) await reporting(`an ${kind} action failed`, () => inAftermath(action));
}
