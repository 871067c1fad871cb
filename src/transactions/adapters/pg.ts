import type { Driver } from '../driver.js';
import { isPool, poolDriver, refusal } from './pool.js';

export function pgDriver(pool: unknown): Driver<unknown> {
  if (!isPool(pool)) throw refusal('pg', 'a pg.Pool');
  // The lazy connection sends the begin and the rollback itself.
  return poolDriver(pool, async (client) => ({
    handle: client,
    commit: () => client.query('commit'),
    rollback() {},
  }));
}
