// The database is PostgreSQL at DATABASE_URL. Without that it is PGlite, a PostgreSQL that runs inside this process.
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { PgDatabase, PgQueryResultHKT } from 'drizzle-orm/pg-core';
import { transactionsFor } from 'express-pecan';
import { databaseUrl, stateDir } from '../settings.js';
import { lockFolder } from './lock-folder.js';

interface Database {
  drizzle: PgDatabase<PgQueryResultHKT>;
  migrate(): Promise<void>;
  close(): Promise<void>;
}

const migrations = { migrationsFolder: fileURLToPath(new URL('../migrations', import.meta.url)) };

/** These `pecan` commands need no data, so they leave the database alone, and can run beside the server. */
const needsNoData =
  /^(routes|openapi|-h|--help|cron --list|worker --(status|failed|retry|discard|forget))( |$)/.test(
    process.argv.slice(2).join(' '),
  );

async function postgres(url: string): Promise<Database> {
  const { Pool } = await import('pg');
  const { drizzle } = await import('drizzle-orm/node-postgres');
  const { migrate } = await import('drizzle-orm/node-postgres/migrator');
  const pool = new Pool({ connectionString: url, connectionTimeoutMillis: 10_000 });
  return {
    drizzle: drizzle(pool),
    close: () => pool.end(),
    async migrate() {
      const client = await pool.connect();
      try {
        // Servers that start together take turns. The lock ends with this connection.
        await client.query("select pg_advisory_lock(hashtext('migrations'))");
        await migrate(drizzle(client), migrations);
      } finally {
        client.release(true);
      }
    },
  };
}

async function embedded(): Promise<Database> {
  const { PGlite } = await import('@electric-sql/pglite');
  const { drizzle } = await import('drizzle-orm/pglite');
  const { migrate } = await import('drizzle-orm/pglite/migrator');
  const client = new PGlite(needsNoData ? 'memory://' : lockFolder(join(stateDir, 'database')));
  return {
    drizzle: drizzle(client),
    close: () => client.close(),
    migrate: () => migrate(drizzle(client), migrations),
  };
}

const database = await (databaseUrl ? postgres(databaseUrl) : embedded());

/** In a method, `db.current()` is the request's transaction. Anywhere else, use `db.run(() => …)`. */
export const db = transactionsFor.drizzle(database.drizzle);

/** Applies the migrations that this database has not had yet. */
export async function migrateDatabase(): Promise<void> {
  if (!needsNoData) await database.migrate();
}

export async function closeDatabase(): Promise<void> {
  if (!needsNoData) await database.close();
}
