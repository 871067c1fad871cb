import { AsyncLocalStorage } from 'node:async_hooks';
import { PecanError } from '../../core/errors.js';
import { refusal } from './refusal.js';

/** A session whose work may be repeated has the time of its start under this key. */
export const TRIED_AT = Symbol('tried at');

interface Connection {
  base: {
    Model: Model;
    transactionAsyncLocalStorage?: AsyncLocalStorage<{ session?: { [TRIED_AT]?: number } } | undefined>;
  };
}

type SaveOptions = { session?: unknown } | undefined;

interface Model {
  prototype: Document;
  bulkSave(this: Model, documents: Document[], options: SaveOptions): Promise<unknown>;
}

interface Document {
  /** A document's own `db` may be a field of its schema. */
  constructor: Partial<Connection>;
  /** The constructor calls it, for a new document and for a loaded one. */
  $__buildDoc(this: Document, ...args: unknown[]): unknown;
  save(this: Document, options: SaveOptions): Promise<unknown>;
  /** `create` and `insertOne` call this copy of `save`. */
  $save: Document['save'];
}

const guarded = new WeakSet<Model>();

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
  if (!guarded.has(Model)) refuseStaleSaves(Model);
}

/** A document that outlives a failed try keeps its changes, so the next try would lose them or make them twice. */
function refuseStaleSaves(Model: Model): void {
  guarded.add(Model);
  const madeAt = new WeakMap<Document, number>();
  const { prototype, bulkSave } = Model;
  const { $__buildDoc: build } = prototype;
  function check(document: Document, options: SaveOptions): void {
    const storage = document.constructor.base?.transactionAsyncLocalStorage;
    const triedAt = storage?.getStore()?.session?.[TRIED_AT] ?? 0;
    if (options?.session === null || (madeAt.get(document) ?? Infinity) >= triedAt) return;
    throw new PecanError(
      'PECAN_INVALID_OPTION',
      "With 'retry', a method or a run cannot save a document from before it, such as req.user. Load it there, use updateOne, or give retry: false.",
    );
  }
  prototype.$__buildDoc = function (...args) {
    madeAt.set(this, performance.now());
    return build.apply(this, args);
  };
  for (const name of ['save', '$save'] as const) {
    const save = prototype[name];
    prototype[name] = async function (...args) {
      check(this, args[0]);
      return save.apply(this, args);
    };
  }
  Model.bulkSave = async function (documents, options) {
    for (const document of documents) check(document, options);
    return bulkSave.call(this, documents, options);
  };
}
