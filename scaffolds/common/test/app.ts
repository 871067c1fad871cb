// Gives a test file the app, on a database of its own that each test finds empty. Import this before the app's other files.
import { randomUUID } from 'node:crypto';
import { rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after, beforeEach } from 'node:test';
import { loadTestApp } from 'express-pecan/testing';
import pg from 'pg';

const name = `pecan_test_${randomUUID().replaceAll('-', '')}`;
const folder = (process.env.STATE_DIR = join(tmpdir(), name));
const serverUrl = process.env.DATABASE_URL;
// A variable that is set, even to nothing, is not replaced from a .env file.
process.env.DATABASE_URL = serverUrl ? Object.assign(new URL(serverUrl), { pathname: name }).href : '';

const { databaseUrl, stateDir } = await import('../settings.js');
if (!(databaseUrl || stateDir).includes(name))
  throw new Error("This test would use your real data. Make import './app.js' its first import.");

/** With DATABASE_URL, the tests make a database beside that one, and drop it afterwards. */
async function onServer(statement: string): Promise<void> {
  if (!serverUrl) return;
  const client = new pg.Client(serverUrl);
  await client.connect();
  await client.query(statement).finally(() => client.end());
}

async function removeDatabase(): Promise<void> {
  await onServer(`drop database ${name} with (force)`);
  rmSync(folder, { recursive: true, force: true });
}

async function start() {
  const { default: config } = await import('../pecan.config.js');
  const started = await loadTestApp(config).catch(async (error) => {
    await config.teardown();
    throw error;
  });
  after(() => config.teardown().finally(removeDatabase));
  return started;
}

await onServer(`create database ${name}`);
export const app = await start().catch(async (error) => {
  await removeDatabase();
  throw error;
});

const { db } = await import('../model/database.js');

/** It also removes any rows that a migration has inserted. Leave such a table out here. */
const EMPTY_TABLES = `do $$ begin
  execute (select coalesce('truncate ' || string_agg(quote_ident(tablename), ', ') || ' restart identity', 'select')
    from pg_tables where schemaname = 'public');
end $$`;
export const emptyTables = () => db.run((tx) => tx.execute(EMPTY_TABLES));
beforeEach(emptyTables);
