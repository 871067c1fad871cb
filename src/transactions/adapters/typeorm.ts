import type { Driver } from '../driver.js';
import { pgClientDriver, type PgClient } from './pg-client.js';
import { factsOf, refusal, type PgPool } from './pool.js';

type Connection = PgClient & { end(): Promise<void> };

interface QueryRunner {
  manager: unknown;
  databaseConnection: PgClient;
  isTransactionActive: boolean;
  connect(): Promise<Connection>;
  startTransaction(): Promise<void>;
  commitTransaction(): Promise<void>;
  rollbackTransaction(): Promise<void>;
  release(): Promise<void>;
}

interface DataSource {
  options?: { type: string };
  driver: { master?: PgPool };
  createQueryRunner(): QueryRunner;
}

/** One query runner holds the pooled connection, and another runs the transaction on the guarded client. */
export function typeormDriver(given: unknown): Driver<unknown> {
  const source = Object(given) as DataSource;
  if (source.options?.type !== 'postgres') throw refusal('typeorm', "a DataSource whose type is 'postgres'");
  const holders = new WeakMap<Connection, QueryRunner>();
  return pgClientDriver({
    pool: () => factsOf(source, source.driver.master),
    async acquire() {
      const holder = source.createQueryRunner();
      const connection = await holder.connect();
      holders.set(connection, holder);
      return connection;
    },
    release(connection, isSound) {
      // Ending the client makes the pool drop it instead of reusing it.
      if (!isSound) connection.end().catch(() => {});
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
        clear: () => runner.release(),
      };
    },
  });
}
