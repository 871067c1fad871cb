import type { Driver, PoolFacts } from '../driver.js';
import { beginBare, clientDriver, type Library } from './client-driver.js';
import { mysqlClients, type CallbackConnection, type Escapers, type MysqlClient } from './mysql-client.js';
import { refusal } from './refusal.js';

type PoolClient = MysqlClient & { release(): void };

/** The part of mysql2's callback pool that the adapters use. */
export interface MysqlPool extends Escapers {
  config: { connectionLimit: number };
  getConnection(callback: (error: unknown, client: PoolClient) => void): void;
  promise(): object;
}

export function mysql2Driver(given: unknown, begin: Library<unknown>['begin'] = beginBare): Driver<unknown> {
  const pool = mysqlPoolIn(given);
  if (!pool) throw refusal('mysql2', "a pool from mysql2's createPool");
  return clientDriver(mysqlClients(pool), {
    pool: () => mysqlFacts(pool, pool),
    acquire: () =>
      new Promise((resolve, reject) =>
        pool.getConnection((error, client) => (error ? reject(error) : resolve(client))),
      ),
    release: (client) => (client as PoolClient).release(),
    begin: (standIn, revoke) => begin((standIn as CallbackConnection).promise(), revoke),
  });
}

/** A promise pool wraps a callback pool. */
export function mysqlPoolIn(given: unknown): MysqlPool | undefined {
  const pool = Object(Object(given).pool ?? given) as Partial<MysqlPool>;
  return pool.getConnection && pool.promise && pool.config ? (pool as MysqlPool) : undefined;
}

export function mysqlFacts(identity: object, pool: MysqlPool | undefined): PoolFacts {
  return { identity, size: pool?.config.connectionLimit };
}

export function mysql2Reads(reads: unknown): unknown {
  return mysqlPoolIn(reads) === reads ? (reads as MysqlPool).promise() : reads;
}
