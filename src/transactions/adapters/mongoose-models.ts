import { AsyncLocalStorage } from 'node:async_hooks';
import { PecanError } from '../../core/errors.js';
import { refusal } from './refusal.js';

/** A session whose work may be repeated has the time of its start under this key. */
export const TRIED_AT = Symbol('tried at');

interface Connection {
  base: {
    Model: { prototype: Document };
    transactionAsyncLocalStorage?: AsyncLocalStorage<{ session?: { [TRIED_AT]?: number } } | undefined>;
  };
}

interface Document {
  db: Connection;
  $init(this: Document, ...args: unknown[]): unknown;
  save(this: Document, ...args: unknown[]): Promise<unknown>;
}

const guarded = new WeakSet<Document>();

/** Has the models use the session that `find` gives, unless they are inside a `connection.transaction` of their own. */
export function joinMongooseModels(db: unknown, find: () => unknown): void {
  const { transactionAsyncLocalStorage: storage, Model } = (db as Connection).base;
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
  if (!guarded.has(Model.prototype)) refuseStaleSaves(Model.prototype);
}

/** A document that outlives a failed try keeps its changes, so the next try would lose them or make them twice. */
function refuseStaleSaves(prototype: Document): void {
  guarded.add(prototype);
  const loadedAt = new WeakMap<Document, number>();
  const { $init, save } = prototype;
  prototype.$init = function (...args) {
    loadedAt.set(this, performance.now());
    return $init.apply(this, args);
  };
  prototype.save = async function (...args) {
    const triedAt = this.db.base.transactionAsyncLocalStorage?.getStore()?.session?.[TRIED_AT] ?? 0;
    if ((loadedAt.get(this) ?? Infinity) >= triedAt) return save.apply(this, args);
    throw new PecanError(
      'PECAN_INVALID_OPTION',
      "With 'retry', a method or a run cannot save a document that was loaded before it, such as req.user. Load it there, use updateOne, or give retry: false.",
    );
  };
}
