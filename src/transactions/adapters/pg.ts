import { report } from '../../core/report.js';
import type { Driver, PoolFacts } from '../driver.js';
import { beginBare, clientDriver, type Library } from './client-driver.js';
import { pgClients, type PgClient } from './pg-client.js';
import { refusal } from './refusal.js';

type PoolClient = PgClient & { release(destroy: boolean): void };

/** The part of a node-postgres `Pool` that the adapters use. */
export interface PgPool {
  Client?: { prototype: object };
  options?: { max?: number; connectionTimeoutMillis?: number };
  connect(): Promise<PoolClient>;
  on(event: 'error', listener: (error: unknown) => void): unknown;
  listenerCount(event: 'error'): number;
}

export function pgDriver(pool: unknown, begin: Library<unknown>['begin'] = beginBare): Driver<unknown> {
  if (!isPgPool(pool)) throw refusal('pg', 'a pg.Pool');
  outliveRestarts(pool);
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

/** Listens for the pool's `error` events, which would otherwise end the process when the database restarts. */
export function outliveRestarts(pool: PgPool): void {
  if (pool.listenerCount('error') === 0)
    pool.on('error', (error) => report('an idle database connection failed', error));
}
