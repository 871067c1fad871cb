// Makes a `LazyConnection` look like a node-postgres client, for the libraries that expect one.
import { EventEmitter } from 'node:events';
import { postgres } from '../dialects/postgres.js';
import type { ClientKind } from './client-driver.js';
import type { LazyConnection } from './lazy-connection.js';
import { submit, type Submittable } from './pg-cursor.js';
import { pgEarlyBegin } from './pg-early-begin.js';
import { refuseCall } from './refusal.js';

/** The part of a node-postgres client that the adapters use. */
export interface PgClient {
  query(...args: unknown[]): unknown;
}

type Callback = (error: unknown, result?: unknown) => void;

/** Calls of these are kept for the client, if there is none yet. */
const SET_UP = new Set<unknown>([
  ...['on', 'once', 'addListener', 'prependListener', 'off', 'removeListener', 'removeAllListeners'],
  'setTypeParser',
]);

/** `clientClass` has the methods, such as `escapeIdentifier`, that need no connection. */
export function pgClients(clientClass: { prototype: object } = EventEmitter): ClientKind<PgClient> {
  return {
    dialect: postgres,
    execute: (client, sql, values) =>
      (values ? client.query(sql, values) : client.query(sql)) as Promise<{ command?: string }>,
    earlyBegin: pgEarlyBegin,
    standIn: (lazy) => clientFor(lazy, clientClass.prototype),
  };
}

function clientFor<Client extends PgClient>(lazy: LazyConnection<Client>, prototype: object): PgClient {
  const query = (...args: unknown[]): unknown => queryOn(lazy, args);
  // The target holds what libraries write on their connections, such as a transaction's id.
  const proxy: PgClient = new Proxy(Object.create(prototype) as PgClient, {
    get(target, name) {
      if (name === 'query') return query;
      if (name === 'release') return refuseCall(name);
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

function queryOn<Client extends PgClient>(lazy: LazyConnection<Client>, args: unknown[]): unknown {
  const [first] = args as [string | ({ text?: unknown } & Partial<Submittable>) | undefined];
  if (typeof first === 'object' && typeof first?.submit === 'function')
    return submit(lazy, first as Submittable, (client) => client.query(...args));
  const sql = typeof first === 'string' ? first : String(first?.text);
  const callback = args.at(-1);
  if (typeof callback !== 'function') return lazy.query(sql, (client) => client.query(...args), args);
  // Given to the client, the callback would run in the async context of whoever opened the connection.
  const rest = args.slice(0, -1);
  lazy
    .query(sql, (client) => client.query(...rest), rest)
    .then((result) => (callback as Callback)(null, result), callback as Callback);
  return undefined;
}
