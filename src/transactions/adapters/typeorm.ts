import type { Driver } from '../driver.js';
import { guardPgPool } from './broken-connections.js';
import { clientDriver, type AnyClientKind } from './client-driver.js';
import { mysqlClients } from './mysql-client.js';
import { mysqlFacts, type MysqlPool } from './mysql2.js';
import { pgClients } from './pg-client.js';
import { pgFacts, type PgPool } from './pg.js';
import { refusal } from './refusal.js';

interface QueryRunner {
  manager: unknown;
  databaseConnection: object | undefined;
  isTransactionActive: boolean;
  connect(): Promise<object>;
  startTransaction(): Promise<void>;
  commitTransaction(): Promise<void>;
  rollbackTransaction(): Promise<void>;
  release(): Promise<void>;
}

interface DataSource {
  options?: { type: string };
  driver: { master?: PgPool; pool?: MysqlPool; mysql?: object };
  createQueryRunner(): QueryRunner;
}

/** One query runner holds the pooled connection, and another runs the transaction on the guarded client. */
export function typeormDriver(given: unknown): Driver<unknown> {
  const source = Object(given) as DataSource;
  const kind = clientsOf(source);
  const { driver } = source;
  if (driver.master) guardPgPool(driver.master);
  const holders = new WeakMap<object, QueryRunner>();
  return clientDriver<object>(kind, {
    pool: () => (driver.mysql ? mysqlFacts(source, driver.pool) : pgFacts(source, driver.master)),
    async acquire() {
      // TypeORM makes its pool when it is initialized, which may be after the hook was made.
      if (driver.master) guardPgPool(driver.master);
      const holder = source.createQueryRunner();
      const connection = await holder.connect();
      holders.set(connection, holder);
      return connection;
    },
    release(connection, isSound) {
      // Ending the client makes the pool drop it instead of reusing it.
      if (!isSound && !kind.close) (connection as { end(): Promise<void> }).end().catch(() => {});
      return holders.get(connection)?.release();
    },
    async begin(client) {
      const runner = source.createQueryRunner();
      runner.databaseConnection = client;
      await runner.startTransaction();
      return {
        handle: runner.manager,
        commit: () => runner.commitTransaction(),
        rollback: () => runner.isTransactionActive && runner.rollbackTransaction(),
        clear() {
          // On MySQL it would release the stand-in, which is not the pool's.
          runner.databaseConnection = undefined;
          return runner.release();
        },
      };
    },
  });
}

function clientsOf({ options, driver }: DataSource): AnyClientKind {
  if (options?.type === 'postgres') return pgClients();
  // TypeORM may have loaded the older `mysql` package instead.
  if (driver?.mysql && 'createPoolPromise' in driver.mysql) return mysqlClients();
  throw refusal(
    'typeorm',
    "a DataSource whose type is 'postgres', or 'mysql' or 'mariadb' with mysql2",
    options?.type.includes('sqlite') ? 'On SQLite all requests would share its one connection.' : undefined,
  );
}
