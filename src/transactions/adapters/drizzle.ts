import type { Begun, Driver } from '../driver.js';
import { suspend } from '../suspend.js';
import { guardPgPool } from './broken-connections.js';
import { mysql2Driver, mysqlPoolIn } from './mysql2.js';
import { isPgPool, pgDriver } from './pg.js';
import { isPGlite, pgliteDriver } from './pglite.js';
import { refusal } from './refusal.js';
import { isSqliteConnection } from './sqlite-handle.js';

interface Drizzle {
  session?: { client?: unknown };
  transaction(work: (handle: unknown) => Promise<void>): Promise<unknown>;
}

export function drizzleDriver(given: unknown, connectTimeout: number): Driver<unknown> {
  const { $primary: db = given as Drizzle, $replicas = [] } = Object(given) as {
    $primary?: Drizzle;
    $replicas?: Drizzle[];
  };
  const source = db?.session?.client;
  const begin = (client: object): Promise<Begun<unknown>> => beginOn(db, client);
  for (const { session } of $replicas) if (isPgPool(session?.client)) guardPgPool(session.client);
  if (isPgPool(source)) return pgDriver(source, begin);
  if (mysqlPoolIn(source)) return mysql2Driver(source, begin);
  if (isPGlite(source)) return pgliteDriver(source, connectTimeout, (client) => begin(asPGlite(client)));
  throw refusal(
    'drizzle',
    'a database on a pool of node-postgres or mysql2, or on PGlite',
    isSqliteConnection(source)
      ? 'On SQLite all requests would share its one connection. Use transactionsFor.sqlite(open), and drizzle({ client: db.current() }).'
      : undefined,
  );
}

/** Drizzle would take an unguarded client from the pool, so each transaction runs on a copy bound to a guarded one. */
function beginOn(db: Drizzle, client: object): Promise<Begun<unknown>> {
  const session: unknown = Object.create(db.session as object, { client: { value: client } });
  const onClient = Object.create(db, { session: { value: session } }) as Drizzle;
  return suspend((work) => onClient.transaction(work));
}

/** Drizzle leaves the commit to PGlite. */
function asPGlite(client: object): object {
  const commit = (): unknown => (client as { query(sql: string): unknown }).query('commit');
  return { transaction: (work: (client: object) => Promise<unknown>) => work(client).then(commit) };
}
