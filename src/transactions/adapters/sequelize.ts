import type { Driver } from '../drivers.js';
import { outsideRequests } from '../own-scope.js';
import { beginOnClient, type PgClient } from './guarded-client.js';
import { refusal } from './pool.js';

interface Transaction {
  connection: PgClient;
  commit(): Promise<void>;
  rollback(): Promise<void>;
  finished?: string;
  /** `cleanup` returns the connection to the pool, and `forceCleanup` destroys it. */
  cleanup(): unknown;
  forceCleanup(): unknown;
}

interface Sequelize {
  getDialect?(): string;
  transaction(): Promise<Transaction>;
}

export function sequelizeDriver(given: unknown): Driver<unknown> {
  const sequelize = Object(given) as Sequelize;
  if (sequelize.getDialect?.() !== 'postgres')
    throw refusal('sequelize', "a Sequelize whose dialect is 'postgres'");
  return async (write) => {
    const transaction = await outsideRequests(() => sequelize.transaction());
    const { connection, cleanup, forceCleanup } = transaction;
    const release = (isSound: boolean): unknown => {
      transaction.connection = connection;
      transaction.finished ??= 'rollback';
      return (isSound ? cleanup : forceCleanup).call(transaction);
    };
    return beginOnClient(connection, release, async (proxy, clear) => {
      // The connection is released when Sequelize would release it, before its own `afterCommit` callbacks. It is
      // destroyed unless the database confirmed the end of the transaction.
      Object.assign(transaction, { connection: proxy, cleanup: clear, forceCleanup() {} });
      if (!write) await proxy.query('set transaction read only');
      return {
        handle: transaction,
        commit: () => transaction.commit(),
        rollback: () => transaction.finished ?? transaction.rollback(),
      };
    });
  };
}
