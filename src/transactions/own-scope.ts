// Tracks, in async context, which `run` the running code is inside.
import { AsyncLocalStorage } from 'node:async_hooks';
import { shared } from '../core/registry.js';
import { reporting } from '../core/report.js';
import { storage, type RequestState } from '../request/context.js';
import type { Begun } from './driver.js';
import type { Transaction } from './transaction.js';

/** One call of `run`, or of `onBegin`. */
export interface Run<Handle = unknown> {
  /** An 'own' run has begun its transaction, and a 'joined' one works in another's. */
  readonly kind: 'own' | 'joined' | 'onBegin';
  readonly transaction: Transaction<Handle>;
  /** The run on the same database that this one was called from. */
  readonly outer: Run<Handle> | undefined;
  /** Whether the response comes from inside it. A commit cannot wait for such a run, which may wait for the response. */
  isAnswering?: boolean;
  failure?: { error: unknown };
}

interface OwnScope {
  /** The request that the scope belongs to. A server started inside the scope must not pass it to other requests. */
  state: RequestState | undefined;
  /** The innermost run on each database. Other copies of the package use this field, so it must not be renamed. */
  transactions: ReadonlyMap<object, unknown>;
  /** The transaction of the innermost run that has its own, on any database. */
  ownTransaction?: Transaction<unknown>;
  /** Whether the code runs after the request's transactions ended, and so may begin new ones even after a rollback. */
  isAftermath: boolean;
  /** Aborts the runs that begin in this scope. */
  signal?: AbortSignal;
}

const scopes = shared('transaction scopes', () => new AsyncLocalStorage<OwnScope>());

export function ownScope(): OwnScope | undefined {
  const scope = scopes.getStore();
  return scope && scope.state === storage.getStore()?.state ? scope : undefined;
}

function scopeToExtend(): OwnScope {
  return ownScope() ?? { state: storage.getStore()?.state, transactions: new Map(), isAftermath: false };
}

export function currentRun<Handle>(database: object): Run<Handle> | undefined {
  return ownScope()?.transactions.get(database) as Run<Handle> | undefined;
}

export function innermostUnjoined<Handle>(run: Run<Handle> | undefined): Run<Handle> | undefined {
  return run?.kind === 'joined' ? innermostUnjoined(run.outer) : run;
}

/** Returns the transaction that an enclosing run has begun. It takes the place of the request's. */
export function transactionOfRun<Handle>(database: object): Transaction<Handle> | undefined {
  return innermostUnjoined(currentRun<Handle>(database))?.transaction;
}

/** Awaits `work` inside `run`, and inside the library's own async context if there is one to `enter`. */
export function inside<Handle, T>(
  run: Run<Handle>,
  work: () => T,
  enter?: Begun<Handle>['enter'],
): Promise<Awaited<T>> {
  const scope = scopeToExtend();
  const transactions = new Map(scope.transactions).set(run.transaction.database, run);
  const ownTransaction =
    run.kind === 'own' ? (run.transaction as Transaction<unknown>) : scope.ownTransaction;
  // A query builder that `work` returns sends its statement only when it is awaited, so that happens in the scope too.
  const call = (): Promise<Awaited<T>> =>
    scopes.run({ ...scope, transactions, ownTransaction }, async (): Promise<Awaited<T>> => await work());
  return enter ? enter(call) : call();
}

/** Notes that the response comes from inside the runs around the running code. */
export function noteAnswer(): void {
  for (const innermost of ownScope()?.transactions.values() ?? [])
    for (let run = innermost as Run | undefined; run; run = run.outer) run.isAnswering = true;
}

/** Calls `work`, whose runs are rolled back as soon as `signal` aborts. */
export function withAbortableRuns<T>(signal: AbortSignal, work: () => T): T {
  return scopes.run({ ...scopeToExtend(), signal }, work);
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
export function runActions(
  kind: 'afterCommit' | 'afterRollback',
  actions: (() => unknown)[],
): Promise<void> | undefined {
  async function runEach(): Promise<void> {
    for (const action of actions) await reporting(`an ${kind} action failed`, () => inAftermath(action));
  }
  return actions.length > 0 ? runEach() : undefined;
}
