import type { Driver } from '../driver.js';
import { suspend } from '../suspend.js';
import { pgClientDriver, type PgClient } from './pg-client.js';
import { refusal } from './pool.js';

type Connection = PgClient & { __knex__disposed?: string };

interface Knex {
  client?: {
    driverName: string;
    pool?: { max?: number; acquireTimeoutMillis?: number };
    acquireConnection(): Promise<Connection>;
    releaseConnection(connection: Connection): unknown;
    destroyRawConnection(connection: Connection): Promise<unknown>;
  };
  transaction(work: (handle: unknown) => Promise<void>, config: object): PromiseLike<unknown>;
}

export function knexDriver(given: unknown): Driver<unknown> {
  const knex = Object(given) as Knex;
  const { client } = knex;
  if (client?.driverName !== 'pg') throw refusal('knex', "a Knex whose client is 'pg'");
  return pgClientDriver({
    pool: () => ({
      identity: client.pool ?? client,
      size: client.pool?.max,
      timeout: client.pool?.acquireTimeoutMillis,
    }),
    acquire: () => client.acquireConnection(),
    release(connection, isSound) {
      if (!isSound) {
        // This flag keeps Knex's pool from reusing the connection. Closing it here frees its locks without delay.
        connection.__knex__disposed = 'its transaction did not end';
        client.destroyRawConnection(connection).catch(() => {});
      }
      return client.releaseConnection(connection);
    },
    begin: (connection) => suspend((work) => knex.transaction(work, { connection })),
  });
}
