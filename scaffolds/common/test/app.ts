// Gives a test file the app, on an empty database of its own. Import this before the app's other files.
import { randomUUID } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after } from 'node:test';
import { loadTestApp } from 'express-pecan/testing';
import pg from 'pg';

const folder = (process.env.STATE_DIR = mkdtempSync(join(tmpdir(), 'app-test-')));
const serverUrl = process.env.DATABASE_URL;
const name = `test_${randomUUID().replaceAll('-', '')}`;
if (serverUrl) process.env.DATABASE_URL = Object.assign(new URL(serverUrl), { pathname: name }).href;

const { stateDir } = await import('../settings.js');
if (stateDir !== folder) throw new Error("Import './app.js' first, or the tests would use your real data.");

/** With DATABASE_URL, the tests make a database beside that one, and drop it afterwards. */
async function onServer(statement: string): Promise<void> {
  if (!serverUrl) return;
  const client = new pg.Client(serverUrl);
  await client.connect();
  await client.query(statement).finally(() => client.end());
}

await onServer(`create database ${name}`);
const { default: config } = await import('../pecan.config.js');
after(async () => {
  await config.teardown();
  await onServer(`drop database ${name}`);
  rmSync(folder, { recursive: true });
});

export const app = await loadTestApp(config);
