// A hook of one's own describes its database with separate functions or with a callback. Both become a `Driver` here.
import { AsyncLocalStorage } from 'node:async_hooks';
import { aFunction, checkOptions, checkValue } from '../core/options.js';
import { storage } from '../request/context.js';
import type { Begun, Driver } from './driver.js';
import {
  SETTINGS_RULES,
  type Runner,
  type TransactionCallbacks,
  type TransactionFunctions,
  type TransactionOptions,
} from './options.js';
import { ownScope } from './own-scope.js';
import { suspend } from './suspend.js';

const WHERE = 'TransactionHook';

export function ownDriver<Handle>(options: TransactionOptions<Handle>): Driver<Handle> {
  return 'transaction' in Object(options)
    ? callbackDriver(options as TransactionCallbacks<Handle>)
    : functionsDriver(options as TransactionFunctions<Handle>);
}

function functionsDriver<Handle>(functions: TransactionFunctions<Handle>): Driver<Handle> {
  checkOptions(WHERE, functions, {
    start: aFunction,
    startReadOnly: aFunction,
    commit: aFunction,
    rollback: aFunction,
    clear: aFunction,
    ...SETTINGS_RULES,
  });
  for (const name of ['start', 'commit', 'rollback'] as const)
    checkValue(`${WHERE}: '${name}'`, functions[name], aFunction);
  return {
    isLazy: false,
    isAdapter: false,
    hasReadOnly: !!functions.startReadOnly,
    async begin({ write }) {
      const handle = await (write || !functions.startReadOnly
        ? functions.start()
        : functions.startReadOnly());
      return {
        handle,
        commit: () => functions.commit(handle),
        rollback: () => functions.rollback(handle),
        clear: (error) => functions.clear?.(handle, error),
        lastsUntilCleared: true,
      };
    },
  };
}

function callbackDriver<Handle>(callbacks: TransactionCallbacks<Handle>): Driver<Handle> {
  checkOptions(WHERE, callbacks, { transaction: aFunction, readOnly: aFunction, ...SETTINGS_RULES });
  checkValue(`${WHERE}: 'transaction'`, callbacks.transaction, aFunction);
  return {
    isLazy: false,
    isAdapter: false,
    hasReadOnly: !!callbacks.readOnly,
    begin: ({ write }) =>
      beginInCallback((work) =>
        write || !callbacks.readOnly ? callbacks.transaction(work) : callbacks.readOnly(work),
      ),
  };
}

async function beginInCallback<Handle>(runner: Runner<Handle>): Promise<Begun<Handle>> {
  const [request, scope] = [storage.getStore(), ownScope()];
  let enter: Begun<Handle>['enter'];
  const begun = await suspend<Handle>((work) =>
    runner((handle) => {
      // A pool may call back in the context of whoever freed the connection, and that must not become this request's.
      if (storage.getStore() === request && ownScope() === scope) enter ??= AsyncLocalStorage.snapshot();
      return work(handle);
    }),
  );
  // A synchronous library, such as better-sqlite3, fails as soon as it sees that the callback returned a promise.
  await new Promise((resolve) => process.nextTick(resolve));
  await begun.throwIfEnded();
  return { ...begun, enter };
}
