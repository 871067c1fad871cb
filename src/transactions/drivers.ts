import { aFunction, checkOptions, checkValue } from '../core/options.js';
import type { Awaitable } from '../core/steps.js';

/** For drivers with explicit statements, such as `pg`. */
export interface TransactionFunctions<Handle> {
  start(): Awaitable<Handle>;
  /** For GET, HEAD and OPTIONS. `start` unless given. */
  startReadOnly?(): Awaitable<Handle>;
  commit(handle: Handle): unknown;
  rollback(handle: Handle): unknown;
  clear?(handle: Handle): unknown;
}

type Runner<Handle> = (work: (handle: Handle) => Promise<void>) => PromiseLike<unknown>;

/** For libraries that run a callback in a transaction, such as Prisma, Drizzle and Kysely. */
export interface TransactionCallbacks<Handle> {
  transaction: Runner<Handle>;
  /** For GET, HEAD and OPTIONS. `transaction` unless given. */
  readOnly?: Runner<Handle>;
}

export type TransactionOptions<Handle> = TransactionFunctions<Handle> | TransactionCallbacks<Handle>;

/** An open transaction, in either form. */
export interface Transaction<Handle> {
  handle: Handle;
  commit(): unknown;
  rollback(): unknown;
  clear(): unknown;
}

export type Begin<Handle> = (write: boolean) => Promise<Transaction<Handle>>;

export function driverFor<Handle>(options: TransactionOptions<Handle>): Begin<Handle> {
  const where = 'TransactionHook';
  if ('transaction' in Object(options)) {
    const callbacks = options as TransactionCallbacks<Handle>;
    checkOptions(where, callbacks, { transaction: aFunction, readOnly: aFunction });
    checkValue(`${where}: 'transaction'`, callbacks.transaction, aFunction);
    return (write) =>
      suspend((work) =>
        write || !callbacks.readOnly ? callbacks.transaction(work) : callbacks.readOnly(work),
      );
  }

  const functions = options as TransactionFunctions<Handle>;
  checkOptions(where, functions, {
    start: aFunction,
    startReadOnly: aFunction,
    commit: aFunction,
    rollback: aFunction,
    clear: aFunction,
  });
  for (const name of ['start', 'commit', 'rollback'] as const)
    checkValue(`${where}: '${name}'`, functions[name], aFunction);
  return async (write) => {
    const handle = await (write || !functions.startReadOnly ? functions.start() : functions.startReadOnly());
    return {
      handle,
      commit: () => functions.commit(handle),
      rollback: () => functions.rollback(handle),
      clear: () => functions.clear?.(handle),
    };
  };
}

/** Keeps the library's callback waiting until the request's outcome is known. */
function suspend<Handle>(runner: Runner<Handle>): Promise<Transaction<Handle>> {
  return new Promise((opened, failedToOpen) => {
    let entered = false;
    const work = (handle: Handle): Promise<void> => {
      // A retry would commit an empty transaction and pass it off as the request's.
      if (entered)
        return Promise.reject(
          new Error('The transaction callback cannot be retried: its request has already run.'),
        );
      entered = true;
      return new Promise((finish, fail) =>
        opened({
          handle,
          commit: () => (finish(), outcome),
          rollback: () => (fail(new Error('The request was rolled back.')), outcome.catch(() => {})),
          clear: () => {},
        }),
      );
    };
    const outcome = Promise.resolve(runner(work));
    outcome.then(
      () =>
        entered || failedToOpen(new Error("TransactionHook: 'transaction' finished without calling work.")),
      failedToOpen,
    );
  });
}
