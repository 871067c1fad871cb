// The database is PostgreSQL at DATABASE_URL. Without that it is PGlite, a PostgreSQL that runs inside this process.
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { sql } from 'drizzle-orm';
import { readMigrationFiles } from 'drizzle-orm/migrator';
import type { PgDatabase, PgQueryResultHKT } from 'drizzle-orm/pg-core';
import { transactionsFor } from 'express-pecan';
import { databaseUrl, stateDir } from '../settings.js';
import { needsNoData } from './needs-no-data.js';

interface Database {
  drizzle: PgDatabase<PgQueryResultHKT>;
  migrate(): Promise<void>;
  close(): Promise<void>;
}

const migrations = { migrationsFolder: fileURLToPath(new URL('../migrations', import.meta.url)) };

const isTest =
  process.env.NODE_TEST_CONTEXT || process.env.VITEST || /\.test\.\w+$/.test(process.argv[1] ?? '');
if (isTest && !(databaseUrl || stateDir).includes('pecan_test_'))
  throw new Error("This test would use your real data. Make import './app.js' its first import.");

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
  const { openEmbedded } = await import('./embedded.js');
  const client = needsNoData ? new PGlite() : await openEmbedded(join(stateDir, 'database'));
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
  if (needsNoData) return;
  await database.migrate().catch((error: Error) => {
    // Drizzle's message has the statement, and only its cause has the reason.
    const reason = error.cause instanceof Error ? `${error.cause.message}. ` : '';
    throw new Error(`Cannot migrate the database: ${reason}${error.message}`, { cause: error });
  });

  // Drizzle goes by dates alone, and would skip these in silence.
  const applied = await database.drizzle
    .select({ hash: sql<string>`hash` })
    .from(sql`drizzle.__drizzle_migrations`);
  for (const [number, { hash }] of readMigrationFiles(migrations).entries()) {
    if (!applied.some((row) => row.hash === hash))
      console.warn(
        `Warning: migration ${String(number).padStart(4, '0')} has not run as it is now. It was edited after it ran, or is older than another that ran. Put its changes in a new migration.`,
      );
  }
}

export async function closeDatabase(): Promise<void> {
  if (!needsNoData) await database.close();
}
