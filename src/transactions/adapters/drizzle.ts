import type { Driver } from '../drivers.js';
import { suspend } from '../suspend.js';
import { beginOnPool, isPool, outliveRestarts, refusal } from './pool.js';

interface Drizzle {
  session?: { client?: unknown };
  transaction(work: (handle: unknown) => Promise<void>, config?: object): Promise<unknown>;
}

/** Drizzle would take an unguarded client from the pool, so each transaction runs on a copy bound to a guarded one. */
export function drizzleDriver(given: unknown): Driver<unknown> {
  const { $primary: db = given as Drizzle } = Object(given) as { $primary?: Drizzle };
  const pool = db?.session?.client;
  if (!isPool(pool)) throw refusal('drizzle', "a database from 'drizzle-orm/node-postgres' on a pool");
  outliveRestarts(pool);
  return (write) =>
    beginOnPool(pool, (client) => {
      const session: unknown = Object.create(db.session as object, { client: { value: client } });
      const onClient = Object.create(db, { session: { value: session } }) as Drizzle;
      return suspend((work) => onClient.transaction(work, write ? undefined : { accessMode: 'read only' }));
    });
}
