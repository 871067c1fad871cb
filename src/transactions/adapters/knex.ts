import { sqlite } from '../dialects/sqlite.js';
import type { Driver } from '../driver.js';
import { suspend } from '../suspend.js';
import { guardPgPool } from './broken-connections.js';
import { clientDriver, type AnyClientKind, type ClientKind } from './client-driver.js';
import type { LazyConnection } from './lazy-connection.js';
import { mysqlClients } from './mysql-client.js';
import { mysqlFacts, mysqlPoolIn } from './mysql2.js';
import { pgClients } from './pg-client.js';
import { isPgPool, pgFacts } from './pg.js';
import { refusal } from './refusal.js';
import { runStatement, type SqliteConnection } from './sqlite-handle.js';

interface Knex {
  client?: {
    driverName: string;
    config?: { connectionPool?: unknown };
    pool?: { max?: number; acquireTimeoutMillis?: number };
    acquireConnection(): Promise<object>;
    releaseConnection(connection: object): unknown;
    destroyRawConnection(connection: object): Promise<unknown>;
  };
  transaction(work: (handle: unknown) => Promise<void>, config: object): PromiseLike<unknown>;
}

const sqliteClients: ClientKind<SqliteConnection> = {
  dialect: sqlite,
  execute: runStatement,
  standIn: sqliteStandIn,
  close: (connection) => sqlite.discard((sql) => runStatement(connection, sql)),
};

const CLIENTS: Record<string, AnyClientKind | undefined> = {
  pg: pgClients(),
  mysql2: mysqlClients(),
  'better-sqlite3': sqliteClients,
};

export function knexDriver(given: unknown): Driver<unknown> {
  const knex = Object(given) as Knex;
  const { client } = knex;
  const kind = client && CLIENTS[client.driverName];
  if (!kind) throw refusal('knex', "a Knex whose client is 'pg', 'mysql2' or 'better-sqlite3'");
  const isSqlite = kind.dialect === sqlite;
  const external = client.config?.connectionPool;
  const mysqlPool = mysqlPoolIn(external);
  if (isPgPool(external)) guardPgPool(external);
  return clientDriver<object>(kind, {
    pool() {
      if (isPgPool(external)) return pgFacts(external, external);
      if (mysqlPool) return mysqlFacts(mysqlPool, mysqlPool);
      const { max: size, acquireTimeoutMillis: timeout } = client.pool ?? {};
      const exclusive = size === 1 ? 'all' : 'writes';
      return { identity: client.pool ?? client, size, timeout, exclusive: isSqlite ? exclusive : undefined };
    },
    acquire: () => client.acquireConnection(),
    release(connection, isSound) {
      // A database in memory would go with its connection.
      if (!isSound && !isSqlite) {
        // This flag keeps Knex's pool from reusing the connection. Closing it here frees its locks without delay.
        Object.assign(connection, { __knex__disposed: 'its transaction did not end' });
        if (!kind.close) client.destroyRawConnection(connection).catch(() => {});
      }
      return client.releaseConnection(connection);
    },
    begin: (connection) => suspend((work) => knex.transaction(work, { connection })),
  });
}

/** Knex awaits a statement's `run`, and takes whatever it gives. So the real one need not be prepared until then. */
function sqliteStandIn(lazy: LazyConnection<SqliteConnection>): object {
  return {
    prepare(sql: string) {
      let isSafe: boolean | undefined;
      return {
        safeIntegers: (given: boolean) => (isSafe = given),
        run: (values: unknown) =>
          lazy.query(sql, (connection) => {
            const statement = connection.prepare(sql);
            if (isSafe !== undefined) statement.safeIntegers?.(isSafe);
            return statement.reader ? statement.all(values) : statement.run(values);
          }),
      };
    },
  };
}
