// Makes a `LazyConnection` look like a node-postgres client, for the libraries that expect one.
import { EventEmitter } from 'node:events';
import type { Begun, Driver } from '../driver.js';
import { noTransaction } from '../errors.js';
import { LazyConnection, type Connector } from './lazy-connection.js';
import { submit, type Submittable } from './pg-cursor.js';

/** The part of a node-postgres client that the adapters use. */
export interface PgClient {
  query(...args: unknown[]): unknown;
  on(event: 'error', listener: () => void): unknown;
  off(event: 'error', listener: () => void): unknown;
}

type Callback = (error: unknown, result?: unknown) => void;

/** What a library gives `pgClientDriver`. */
interface Library<Client, Handle> {
  pool: Driver<Handle>['pool'];
  acquire(): PromiseLike<Client>;
  release(client: Client, isSound: boolean): unknown;
  /** The class of its clients, whose methods such as `escapeIdentifier` need no connection. */
  clientClass?(): { prototype: object } | undefined;
  /** Begins the library's transaction on `client`. `revoke` gives the connection back early. */
  begin(client: PgClient, revoke: () => unknown): Promise<Begun<Handle>>;
}

/** Calls of these are kept for the client, if there is none yet. */
const SET_UP = new Set<unknown>([
  ...['on', 'once', 'addListener', 'prependListener', 'off', 'removeListener', 'removeAllListeners'],
  'setTypeParser',
]);

/** Listens for an `error` that would otherwise end the process. A client's queries reject with the failure anyway. */
function ignore(): void {}

export function pgClientDriver<Client extends PgClient, Handle>(
  library: Library<Client, Handle>,
): Driver<Handle> {
  const connector: Connector<Client> = {
    acquire: () => library.acquire().then((client) => (client.on('error', ignore), client)),
    release(client, isSound) {
      if (isSound) client.off('error', ignore);
      return library.release(client, isSound);
    },
    execute: (client, sql) => client.query(sql) as Promise<{ command?: string }>,
  };
  return {
    isLazy: true,
    isAdapter: true,
    hasReadOnly: true,
    pool: library.pool,
    begin(host) {
      const lazy = new LazyConnection(host, connector);
      const client = clientFor(lazy, library.clientClass?.()?.prototype ?? EventEmitter.prototype);
      return lazy.begin(() => library.begin(client, () => lazy.revoke()));
    },
  };
}

function clientFor<Client extends PgClient>(lazy: LazyConnection<Client>, prototype: object): PgClient {
  const query = (...args: unknown[]): unknown => queryOn(lazy, args);
  // The target holds what libraries write on their connections, such as a transaction's id.
  const proxy: PgClient = new Proxy(Object.create(prototype) as PgClient, {
    get(target, name) {
      if (name === 'query') return query;
      if (name === 'release') return refuseRelease;
      const client = lazy.connection;
      if (!client && SET_UP.has(name))
        return (...args: unknown[]) => {
          lazy.setUp((later) => Reflect.apply(Reflect.get(later, name) as Callback, later, args));
          return proxy;
        };
      if (!client || Object.hasOwn(target, name)) return Reflect.get(target, name);
      const value: unknown = Reflect.get(client, name);
      return typeof value === 'function' && name !== 'constructor' ? value.bind(client) : value;
    },
  });
  return proxy;
}

function refuseRelease(): never {
  throw noTransaction('The hook releases this client itself. Remove the call of release().');
}

function queryOn<Client extends PgClient>(lazy: LazyConnection<Client>, args: unknown[]): unknown {
  const [first] = args as [string | ({ text?: unknown } & Partial<Submittable>) | undefined];
  if (typeof first === 'object' && typeof first?.submit === 'function')
    return submit(lazy, first as Submittable, (client) => client.query(...args));
  const sql = typeof first === 'string' ? first : String(first?.text);
  const callback = args.at(-1);
  if (typeof callback !== 'function') return lazy.query(sql, (client) => client.query(...args));
  // Given to the client, the callback would run in the async context of whoever opened the connection.
  lazy
    .query(sql, (client) => client.query(...args.slice(0, -1)))
    .then((result) => (callback as Callback)(null, result), callback as Callback);
  return undefined;
}
