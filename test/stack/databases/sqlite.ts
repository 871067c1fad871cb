import { mkdtempSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import BetterSqlite from 'better-sqlite3';
import { sql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/better-sqlite3';
import { integer, sqliteTable } from 'drizzle-orm/sqlite-core';
import { SqliteDialect } from 'kysely';
import { onTestFinished } from 'vitest';
import { savepointBy, useKnex, useKysely } from './libraries.js';

const { DatabaseSync } = createRequire(import.meta.url)('node:sqlite');

const withNode = (file, timeout = 5000) => new DatabaseSync(file, { timeout });
const withBetter = (file, timeout = 5000) => new BetterSqlite(file, { timeout });
/** Two copies of SQLite in one process do not see each other's locks, so `ask` uses the one that the test does. */
let isNodeInUse = false;

function rowsOf(connection, text) {
  const statement = connection.prepare(text);
  if (statement.reader !== false) return statement.all().map((row) => ({ ...row }));
  statement.run();
  return [];
}

function useConnections(connect) {
  const opened = [];
  const open = () => opened[opened.push(connect()) - 1];
  const query = async (connection, text) => rowsOf(connection, text);
  return {
    adapter: 'sqlite',
    db: open,
    outside: open(),
    query,
    rows: (connection, text) => connection.prepare(text).iterate(),
    insert: async (connection, id) => connection.prepare('insert into entries values (?)').run(id),
    savepoint: savepointBy(query),
    close: () => opened.filter((one) => one.open === true || one.isOpen).forEach((one) => one.close()),
  };
}

/** Each takes the file. Each has the busy timeout of 5 s that is better-sqlite3's default. */
const libraries = {
  'node:sqlite': ({ url }) => {
    isNodeInUse = true;
    onTestFinished(() => {
      isNodeInUse = false;
    });
    return useConnections(() => withNode(url));
  },
  'better-sqlite3': ({ url }) => useConnections(() => withBetter(url)),
  kysely: ({ url }) => useKysely(new SqliteDialect({ database: withBetter(url) })),
  knex: ({ url }) =>
    useKnex(
      { client: 'better-sqlite3', connection: { filename: url }, useNullAsDefault: true },
      (rows) => rows,
    ),
  drizzle({ url }) {
    const entries = sqliteTable('entries', { id: integer('id') });
    return {
      ...useConnections(() => withBetter(url)),
      query: async (connection, text) =>
        /^(insert|delete|update)/.test(text)
          ? drizzle(connection).run(sql.raw(text))
          : drizzle(connection).all(sql.raw(text)),
      insert: async (connection, id) => drizzle(connection).insert(entries).values({ id }),
    };
  },
};

async function ask({ url }, ...texts) {
  const connection = (isNodeInUse ? withNode : withBetter)(url, 0);
  try {
    return texts.map((text) => rowsOf(connection, text)).at(-1);
  } finally {
    connection.close();
  }
}

export default {
  libraries,
  ask,
  launch() {
    const folder = mkdtempSync(join(tmpdir(), 'pecan-test-'));
    return { url: join(folder, 'test.db'), remove: () => rmSync(folder, { recursive: true }) };
  },
  // A writer makes the first statement fail, and a reader keeps the log from being emptied.
  openTransactions: async (file) =>
    (await ask(file, 'pragma user_version = 1', 'pragma wal_checkpoint(truncate)')).filter(
      ({ busy }) => busy,
    ),
};
