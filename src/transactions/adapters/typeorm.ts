import type { Driver } from '../drivers.js';
import { outsideRequests } from '../own-scope.js';
import { beginOnClient, type PgClient } from './guarded-client.js';
import { refusal } from './pool.js';

type Connection = PgClient & { end(): Promise<void> };

interface QueryRunner {
  manager: unknown;
  databaseConnection: Connection;
  isTransactionActive: boolean;
  connect(): Promise<Connection>;
  startTransaction(): Promise<void>;
  commitTransaction(): Promise<void>;
  rollbackTransaction(): Promise<void>;
  release(): Promise<void>;
}

interface DataSource {
  options?: { type: string };
  createQueryRunner(): QueryRunner;
}

export function typeormDriver(given: unknown): Driver<unknown> {
  const source = Object(given) as DataSource;
  if (source.options?.type !== 'postgres') throw refusal('typeorm', "a DataSource whose type is 'postgres'");
  return async (write) => {
    const runner = source.createQueryRunner();
    const connection = await outsideRequests(() => runner.connect());
    const release = (isSound: boolean): Promise<void> => {
      // Ending the client makes the pool drop it instead of reusing it.
      if (!isSound) connection.end().catch(() => {});
      return runner.release();
    };
    return beginOnClient(connection, release, async (proxy) => {
      runner.databaseConnection = proxy;
      await runner.startTransaction();
      if (!write) await proxy.query('set transaction read only');
      return {
        handle: runner.manager,
        commit: () => runner.commitTransaction(),
        rollback: () => runner.isTransactionActive && runner.rollbackTransaction(),
      };
    });
  };
}
