import type { EventEmitter } from 'node:events';
import type { Driver, PoolFacts } from '../driver.js';
import { guardPgPool } from './broken-connections.js';
import { beginBare, clientDriver, type Library } from './client-driver.js';
import { pgClients, type PgClient } from './pg-client.js';
import { refusal } from './refusal.js';

type PoolClient = PgClient & { release(destroy: boolean): void };

/** The part of a node-postgres `Pool` that the adapters use. */
export interface PgPool extends EventEmitter {
  Client?: { prototype: object };
  options?: { max?: number; connectionTimeoutMillis?: number };
  connect(): Promise<PoolClient>;
}

export function pgDriver(pool: unknown, begin: Library<unknown>['begin'] = beginBare): Driver<unknown> {
  if (!isPgPool(pool)) throw refusal('pg', 'a pg.Pool');
  guardPgPool(pool);
  return clientDriver(pgClients(pool.Client), {
    pool: () => pgFacts(pool, pool),
    acquire: () => pool.connect(),
    release: (client, isSound) => (client as PoolClient).release(!isSound),
    begin,
  });
}

export function isPgPool(value: unknown): value is PgPool {
  return (
    typeof (value as Partial<PgPool> | undefined)?.connect === 'function' && 'totalCount' in (value as object)
  );
}

export function pgFacts(identity: object, pool: PgPool | undefined): PoolFacts {
  return { identity, size: pool?.options?.max, timeout: pool?.options?.connectionTimeoutMillis };
}
