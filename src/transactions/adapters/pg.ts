import type { Driver } from '../drivers.js';
import { beginOnPool, isPool, outliveRestarts, refusal } from './pool.js';

export function pgDriver(pool: unknown): Driver<unknown> {
  if (!isPool(pool)) throw refusal('pg', 'a pg.Pool');
  outliveRestarts(pool);
  return (write) =>
    beginOnPool(pool, async (client) => {
      await client.query(write ? 'begin' : 'begin read only');
      return { handle: client, commit: () => client.query('commit'), rollback: () => {} };
    });
}
