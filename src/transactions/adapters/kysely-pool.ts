// Kysely keeps its pool and its clients private. This reaches them through the connections that its executor lends.
import type { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import type { Dialect, Send } from '../dialects/dialect.js';
import { reportBroken } from './broken-connections.js';
import { closeSocket } from './close-socket.js';
import type { Connector } from './lazy-connection.js';

/** The part of Kysely's compiled query that the adapter reads. */
export interface CompiledQuery {
  sql: string;
}

/** Kysely's `DatabaseConnection`. */
export interface Connection {
  executeQuery(query: CompiledQuery, ...rest: unknown[]): Promise<unknown>;
  streamQuery(query: CompiledQuery, ...rest: unknown[]): AsyncIterableIterator<unknown>;
}

/** What lends a connection to a query, for as long as `use` takes. */
export interface Provider {
  provideConnection(use: (connection: Connection) => Promise<unknown>, ...rest: unknown[]): Promise<unknown>;
}

/** The part of Kysely's `QueryExecutor` that the adapter uses. */
export interface Executor extends Provider {
  adapter?: { supportsMultipleConnections?: boolean };
  withConnectionProvider(provider: Provider): Executor;
}

/** node-postgres's protocol object, which lies between a client and its socket. */
type Wire = EventEmitter & { stream: Socket };

/** Holds each connection's wire, or `undefined` where the dialect is not node-postgres. */
const wires = new WeakMap<Connection, Wire | undefined>();
const watchedExecutors = new WeakSet<Executor>();

/** A connection that is borrowed from Kysely's pool. */
export class Held implements Connection {
  readonly #cursors = new Set<AsyncIterableIterator<unknown>>();

  constructor(
    readonly connection: Connection,
    readonly giveBack: () => void,
  ) {}

  executeQuery(query: CompiledQuery, ...rest: unknown[]): Promise<unknown> {
    return this.connection.executeQuery(query, ...rest);
  }

  async *streamQuery(query: CompiledQuery, ...rest: unknown[]): AsyncIterableIterator<unknown> {
    const cursor = this.connection.streamQuery(query, ...rest);
    this.#cursors.add(cursor);
    try {
      yield* cursor;
    } finally {
      this.#cursors.delete(cursor);
    }
  }

  async closeCursors(): Promise<void> {
    await Promise.allSettled([...this.#cursors].map(async (cursor) => cursor.return?.()));
  }
}

export function kyselyConnector(executor: Executor, dialect: Dialect): Connector<Held> {
  outliveRestarts(executor);
  const provide = executor.provideConnection.bind(executor);
  const execute = (held: Held, sql: string, parameters: unknown[] = []): ReturnType<Send> =>
    held.executeQuery({ ...raw(sql), parameters } as CompiledQuery) as ReturnType<Send>;
  return {
    dialect,
    execute,
    acquire: () =>
      new Promise((resolve, reject) => {
        const hold = (connection: Connection): Promise<void> =>
          new Promise((giveBack) => resolve(new Held(connection, giveBack)));
        provide(hold).catch(reject);
      }),
    async release(held, isSound) {
      const socket = wires.get(held.connection)?.stream;
      try {
        if (isSound) return;
        if (socket) await closeSocket(socket);
        else await held.closeCursors().then(() => dialect.discard((sql) => execute(held, sql)));
      } finally {
        held.giveBack();
      }
    },
  };
}

function raw(sql: unknown): CompiledQuery {
  const query = { kind: 'RawNode', sqlFragments: [String(sql)], parameters: [] };
  return { sql, parameters: [], query, queryId: { queryId: 'express-pecan' } } as CompiledQuery;
}

/** Watches every connection that the executor lends, whether to a transaction or to a query outside one. */
function outliveRestarts(executor: Executor): void {
  if (watchedExecutors.has(executor)) return;
  watchedExecutors.add(executor);
  const provide = executor.provideConnection.bind(executor);
  executor.provideConnection = (use, ...rest) =>
    provide(
      async (connection) => {
        if (!wires.has(connection)) wires.set(connection, await findWire(connection).then(containErrors));
        return use(connection);
      },
      ...rest,
    );
}

/** node-postgres shows its wire to a query object. This one then declines to be sent, so it costs no round trip. */
function findWire(connection: Connection): Promise<Wire | undefined> {
  if (connection.constructor.name !== 'PostgresConnection') return Promise.resolve(undefined);
  return new Promise((resolve) => {
    let wire: Wire | undefined;
    const query = {
      callback(): void {},
      submit: (given: Wire) => ((wire = given), new Error('Not sent')),
      // Under `query_timeout`, the client wraps the callback in one that clears a timer.
      handleError: () => (query.callback(), resolve(wire)),
      toString: () => 'select 1',
    };
    // A pool that only resembles node-postgres's answers or fails, without calling the object.
    const giveUp = (): unknown => setImmediate(() => resolve(wire));
    // The prototype's method is the one that Kysely has not wrapped for its log.
    (Object.getPrototypeOf(connection) as Connection).executeQuery
      .call(connection, raw(query))
      .then(giveUp, giveUp);
  });
}

/**
 * When a connection breaks, its client and its pool emit `error`, which throws unless the application listens. Both do
 * so from inside an event of the wire, and there it can be caught. The statements in flight fail as usual.
 */
function containErrors(wire: Wire | undefined): Wire | undefined {
  if (!wire) return undefined;
  const emit = wire.emit.bind(wire);
  wire.emit = (event: string, ...args: unknown[]): boolean => {
    try {
      return emit(event, ...args);
    } catch (error) {
      if (event !== 'end' && error !== args[0]) throw error;
      reportBroken('a database connection failed', error);
      return true;
    }
  };
  return wire;
}
