import type { Driver } from '../driver.js';
import { suspend } from '../suspend.js';
import { isPool, outliveRestarts, poolDriver, refusal } from './pool.js';

interface Drizzle {
  session?: { client?: unknown };
  transaction(work: (handle: unknown) => Promise<void>): Promise<unknown>;
}

/** Drizzle would take an unguarded client from the pool, so each transaction runs on a copy bound to a guarded one. */
export function drizzleDriver(given: unknown): Driver<unknown> {
  const { $primary: db = given as Drizzle, $replicas = [] } = Object(given) as {
    $primary?: Drizzle;
    $replicas?: Drizzle[];
  };
  const pool = db?.session?.client;
  if (!isPool(pool)) throw refusal('drizzle', "a database from 'drizzle-orm/node-postgres' on a pool");
  for (const { session } of $replicas) if (isPool(session?.client)) outliveRestarts(session.client);
  return poolDriver(pool, (client) => {
    const session: unknown = Object.create(db.session as object, { client: { value: client } });
    const onClient = Object.create(db, { session: { value: session } }) as Drizzle;
    return suspend((work) => onClient.transaction(work));
  });
}
