import { AsyncLocalStorage } from 'node:async_hooks';
import { refusal } from './refusal.js';

interface Connection {
  base: { transactionAsyncLocalStorage?: AsyncLocalStorage<{ session: unknown } | undefined> };
}

/** Has the models use the session that `find` gives, unless they are inside a `connection.transaction` of their own. */
export function joinMongooseModels(db: unknown, find: () => unknown): void {
  const storage = (db as Connection).base.transactionAsyncLocalStorage;
  if (!(storage instanceof AsyncLocalStorage))
    throw refusal(
      'mongoose',
      'the setting with which models join a transaction',
      "Call mongoose.set('transactionAsyncLocalStorage', true) first.",
    );
  const getStore = storage.getStore.bind(storage);
  storage.getStore = () => {
    const own = getStore();
    const session = own ? undefined : find();
    return session ? { session } : own;
  };
}
