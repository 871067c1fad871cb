import type { Driver } from '../drivers.js';
import { outsideRequests } from '../own-scope.js';
import { beginOnClient, type PgClient } from './guarded-client.js';
import { refusal } from './pool.js';

interface Transaction {
  connection: PgClient;
  commit(): Promise<void>;
  rollback(): Promise<void>;
  finished?: string;
  /** They give the connection back, and destroy it. */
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
      // It goes back as Sequelize would give it, ahead of its own afterCommit, but as unfit unless the database confirmed the end.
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
