// The database is PostgreSQL at DATABASE_URL. Without that it is PGlite, a PostgreSQL that runs inside this process.
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { sql } from 'drizzle-orm';
import { readMigrationFiles } from 'drizzle-orm/migrator';
import type { PgDatabase, PgQueryResultHKT } from 'drizzle-orm/pg-core';
import { transactionsFor } from 'express-pecan';
import { databaseUrl, isTest, stateDir } from '../settings.js';
import { needsNoData } from './needs-no-data.js';

interface Database {
  orm: PgDatabase<PgQueryResultHKT>;
  open?(): Promise<void>;
  migrate(): Promise<void>;
  close(): Promise<void>;
}

const migrations = { migrationsFolder: fileURLToPath(new URL('../migrations', import.meta.url)) };

/** A test that has not imported test/app.ts first may import this file, but its queries fail. */
const refusal =
  isTest && !(databaseUrl || stateDir).includes('pecan_test_')
    ? new Error("This test would use your real data. Make import './app.js' its first import.")
    : undefined;

async function postgres(url: string): Promise<Database> {
  const { Pool } = await import('pg');
  const { drizzle } = await import('drizzle-orm/node-postgres');
  const { migrate } = await import('drizzle-orm/node-postgres/migrator');
  const pool = new Pool({ connectionString: url, connectionTimeoutMillis: 10_000 });
  return {
    orm: drizzle(pool),
    close: () => pool.end(),
    async migrate() {
      const client = await pool.connect();
      try {
        // Servers that start together take turns, behind PgBouncer too. Drizzle's commit ends the lock.
        await client.query("begin; select pg_advisory_xact_lock(hashtext('migrations'))");
        await migrate(drizzle(client), migrations);
      } finally {
        client.release(true);
      }
    },
  };
}

async function embedded(): Promise<Database> {
  const { drizzle } = await import('drizzle-orm/pglite');
  const { migrate } = await import('drizzle-orm/pglite/migrator');
  const { openEmbedded, pglite, refuseQueries } = await import('./embedded.js');
  if (refusal) refuseQueries(refusal);
  return {
    orm: drizzle(pglite),
    open: () => openEmbedded(isTest ? undefined : join(stateDir, 'database')),
    close: async () => void (pglite.ready && (await pglite.close())),
    migrate: () => migrate(drizzle(pglite), migrations),
  };
}

// Neither kind connects until the config's `setup` calls `openDatabase`.
const database = await (databaseUrl && !refusal ? postgres(databaseUrl) : embedded());

/** In a method, `db.current()` is the request's transaction. To write anywhere else, use `db.run(() => …)`. */
export const db = transactionsFor.drizzle(database.orm);

/** For code that only reads, such as a check. It uses the open transaction, and otherwise begins none. */
export const reader = () => (db.isOpen ? db.current() : database.orm);

/** Opens the database, and applies the migrations that it has not had yet. */
export async function openDatabase(): Promise<void> {
  if (needsNoData) return;
  await database.open?.();
  await database.migrate().catch((error: Error) => {
    // Drizzle's message has the statement, and only its cause has the reason.
    const reason = error.cause instanceof Error ? `${error.cause.message}. ` : '';
    throw new Error(`Cannot migrate the database: ${reason}${error.message}`, { cause: error });
  });

  // Drizzle goes by dates alone, and would skip these in silence.
  const applied = await database.orm
    .select({ hash: sql<string>`hash` })
    .from(sql`drizzle.__drizzle_migrations`);
  for (const [number, { hash }] of readMigrationFiles(migrations).entries()) {
    if (!applied.some((row) => row.hash === hash))
      console.warn(
        `Warning: migration ${String(number).padStart(4, '0')} has not run as it is now. It was edited after it ran, or is older than another that ran. Put its changes in a new migration.`,
      );
  }
}

export const closeDatabase = () => database.close();
