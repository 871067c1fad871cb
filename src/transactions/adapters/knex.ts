import type { Driver } from '../drivers.js';
import { outsideRequests } from '../own-scope.js';
import { suspend } from '../suspend.js';
import { beginOnClient, type PgClient } from './guarded-client.js';
import { refusal } from './pool.js';

type Connection = PgClient & { __knex__disposed?: string };

interface Knex {
  client?: {
    driverName: string;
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
  return async (write) => {
    const connection = await outsideRequests(() => client.acquireConnection());
    const release = (isSound: boolean): unknown => {
      if (!isSound) {
        // This flag keeps Knex's pool from reusing the connection. Closing it here frees its locks without delay.
        connection.__knex__disposed = 'its transaction did not end';
        client.destroyRawConnection(connection).catch(() => {});
      }
      return client.releaseConnection(connection);
    };
    return beginOnClient(connection, release, (proxy) =>
      suspend((work) => knex.transaction(work, { connection: proxy, readOnly: !write })),
    );
  };
}
