// Makes a `LazyConnection` look like a mysql2 connection, in its callback form and in its promise form.
// If a client disconnects from a Kysely stream, the connection is released only after the last row.
// Knex's `timeout` includes the first statement's wait for a connection, but cannot cancel that wait. Let the error
// fail the request.
import { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import { mysql } from '../dialects/mysql.js';
import { noTransaction } from '../errors.js';
import type { ClientKind } from './client-driver.js';
import { closeSocket } from './close-socket.js';
import type { LazyConnection } from './lazy-connection.js';
import { RowEmitter } from './mysql-rows.js';
import { refuseByHand, refuseCall } from './refusal.js';

/** The part of mysql2's callback connection that the adapters use. */
export interface MysqlClient extends EventEmitter {
  stream: Socket;
  threadId: number;
  query(...args: unknown[]): EventEmitter;
  execute(...args: unknown[]): EventEmitter;
  pause(): void;
  resume(): void;
}

/** These need no connection, so a pool can supply them. */
export type Escapers = Record<'escape' | 'escapeId' | 'format', (...args: unknown[]) => string>;

type Method = 'query' | 'execute';
type Result = [rows: unknown, fields?: unknown];

const THREAD_ID: PropertyDescriptor = {
  configurable: true,
  enumerable: true,
  get(this: { connection: CallbackConnection }): number | undefined {
    return this.connection.threadId;
  },
};

export function mysqlClients(escapers?: Escapers): ClientKind<MysqlClient> {
  return {
    dialect: mysql,
    execute: (client, sql) => call(client, 'query', [sql]).then(() => ({})),
    standIn: (lazy) => new CallbackConnection(lazy, escapers),
    // mysql2's own `destroy` would leave the statements in flight unanswered, and a paused cursor open on the server.
    close: ({ stream }) => closeSocket(stream),
  };
}

/** What Knex, Sequelize and TypeORM are given as their connection. */
export class CallbackConnection extends EventEmitter {
  readonly #lazy: LazyConnection<MysqlClient>;
  readonly #escapers: Escapers | undefined;

  constructor(lazy: LazyConnection<MysqlClient>, escapers: Escapers | undefined) {
    super();
    this.#lazy = lazy;
    this.#escapers = escapers;
  }

  get threadId(): number | undefined {
    return this.#lazy.connection?.threadId;
  }

  query(...args: unknown[]): EventEmitter {
    return this.#start('query', args);
  }

  execute(...args: unknown[]): EventEmitter {
    return this.#start('execute', args);
  }

  pause(): void {
    this.#lazy.connection?.pause();
  }

  resume(): void {
    this.#lazy.connection?.resume();
  }

  promise(): object {
    const [lazy, escapers] = [this.#lazy, this.#escapers];
    const query = (...args: unknown[]): Promise<Result> => send(lazy, 'query', args);
    const refused = ['release', 'end', 'destroy', 'changeUser', 'reset'].map((name) => [
      name,
      refuseCall(name),
    ]);
    const handle = {
      ...Object.fromEntries(refused),
      connection: this,
      query,
      execute: (...args: unknown[]) => send(lazy, 'execute', args),
      ping: () => query('select 1').then(() => true),
      beginTransaction: refuseByHand,
      commit: refuseByHand,
      rollback: () => query('rollback'),
      prepare: () =>
        Promise.reject(noTransaction('A prepared statement would outlive its transaction. Use execute().')),
      escape: (...args: unknown[]) => escapers?.escape(...args),
      escapeId: (...args: unknown[]) => escapers?.escapeId(...args),
      format: (...args: unknown[]) => escapers?.format(...args),
    };
    return Object.defineProperty(handle, 'threadId', THREAD_ID);
  }

  #start(method: Method, args: unknown[]): EventEmitter {
    const callback = args.at(-1) as (error: unknown, ...result: unknown[]) => void;
    if (typeof callback !== 'function')
      return new RowEmitter(this.#lazy, textOf(args), (client) => client[method](...args));
    send(this.#lazy, method, args.slice(0, -1)).then((result) => callback(null, ...result), callback);
    return new EventEmitter();
  }
}

async function send(lazy: LazyConnection<MysqlClient>, method: Method, args: unknown[]): Promise<Result> {
  try {
    const result = await lazy.query(textOf(args), (client) => call(client, method, args));
    // The lazy connection answers a begin or a commit itself.
    return Array.isArray(result) ? (result as Result) : [{ affectedRows: 0, insertId: 0, warningStatus: 0 }];
  } catch (error) {
    // The server's error has the stack of a socket's event. Here it gets that of the code that awaits it.
    if (error instanceof Error && 'sqlState' in error) Error.captureStackTrace(error);
    throw error;
  }
}

function call(client: MysqlClient, method: Method, [sql, values]: unknown[]): Promise<Result> {
  return new Promise((resolve, reject) => {
    const done = (error: unknown, ...result: Result): void => (error ? reject(error) : resolve(result));
    client[method](...(values === undefined ? [sql] : [sql, values]), done);
  });
}

function textOf([first]: unknown[]): string {
  return typeof first === 'string' ? first : String((first as { sql?: unknown } | undefined)?.sql);
}
