// SQLite has one writer, and its drivers are synchronous.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import BetterSqlite from 'better-sqlite3';
import { drizzle } from 'drizzle-orm/better-sqlite3';
import { abort, transactionsFor } from 'express-pecan';
import { DataSource } from 'typeorm';
import { describe, expect, onTestFinished, test } from 'vitest';
import { checkTypes, EXAMPLES, runExample } from '../support/docs.js';
import { tempFolder } from '../support/files.js';
import { eventually, signal, thrownBy } from '../support/http.js';
import {
  HUNDRED,
  idOfRequest,
  NAMES,
  noneIsOpen,
  openDatabase,
  reports,
  ROUTES,
  serve,
  server,
  statusesOf,
  stored,
  useDatabase,
} from './contract.js';
import { checkStore } from './store.js';

const THIRTY = HUNDRED.slice(0, 30);
/** These have one connection, so their reads take turns too. */
const ONE_CONNECTION = ['kysely', 'knex'];

useDatabase();

/** Starts a process that writes a row, and holds the lock until the returned function is called. */
async function lockFromOutside() {
  const program = `const db = new (require('node:sqlite').DatabaseSync)(process.argv[1], { timeout: 5000 });
    db.exec('begin immediate; insert into entries values (-1)');
    console.log('locked');
    process.stdin.resume().on('end', () => db.exec('commit'));`;
  const child = spawn(process.execPath, ['-e', program, server.url]);
  const exited = once(child, 'exit');
  const unlock = () => {
    child.stdin.end();
    return exited;
  };
  onTestFinished(unlock);
  await once(child.stdout, 'data');
  return unlock;
}

describe.each(NAMES)('%s', (name) => {
  const open = (options = {}) => openDatabase(name, options);

  // In these tests, a wait that blocked the event loop would keep the lock's holder from finishing, and so would fail.
  describe.each(ROUTES)('on %s', (_kind, at) => {
    test("30 writes at once take turns, and no rollback takes another's row", async () => {
      const { db, insert, query } = await open();
      async function save() {
        await query('select count(*) from entries');
        await sleep(2);
        await insert(idOfRequest());
        await sleep(2);
        return idOfRequest() % 2 ? abort(409) : 'ok';
      }
      const app = await serve(db, { save, read: () => query('select id from entries where id % 2') });
      await Promise.all(
        THIRTY.flatMap((id) => [
          app.post(`${at}/save?id=${id}`).expect(id % 2 ? 409 : 200),
          app.get(`${at}/read`).expect(200, []),
        ]),
      );
      expect(await stored()).toEqual(THIRTY.filter((id) => id % 2 === 0));
      await noneIsOpen();
    });

    test('writes wait for another process, and the event loop does not', async () => {
      const { db, insert } = await open();
      await db.run(() => insert(100));
      const unlock = await lockFromOutside();
      let arrived = 0;
      const app = await serve(
        db,
        { save: () => insert(idOfRequest()).then(() => 'ok') },
        {
          first: [
            (_req, _res, next) => {
              arrived++;
              next();
            },
          ],
        },
      );
      const statuses = statusesOf(THIRTY.map((id) => app.post(`${at}/save?id=${id}`)));
      await eventually(() => expect(arrived).toBe(30));
      await sleep(50);
      await unlock();
      expect(await statuses).toEqual(new Set([200]));
      expect(await stored()).toEqual([-1, ...THIRTY, 100]);
    });

    test('a lock that is never freed is a 503, and reads go on', async () => {
      const { db, insert, query } = await open({ settings: { connectTimeout: 300 } });
      await db.run(() => insert(1));
      const unlock = await lockFromOutside();
      const app = await serve(db, {
        save: () => insert(2).then(() => 'ok'),
        read: () => query('select id from entries'),
      });
      await app.post(`${at}/save`).expect(503);
      await app.get(`${at}/read`).expect(200, [{ id: 1 }]);
      expect(reports.join()).toContain('PECAN_NO_CONNECTION');
      await unlock();
      await app.post(`${at}/save`).expect(200);
    });

    test('after a failure that ends the transaction, nothing is stored', async () => {
      const { db, insert, query } = await open();
      const lose = (goOn) => async () => {
        await insert(1);
        await goOn(
          () => query('insert or rollback into entries values (1)').catch(() => {}),
          () => insert(2).catch(() => {}),
        );
        return 'ok';
      };
      const app = await serve(db, {
        later: lose((fail, next) => fail().then(next)),
        queued: lose((fail, next) => Promise.all([fail(), sleep(0).then(next)])),
        last: lose((fail) => fail()),
      });
      for (const path of ['later', 'queued', 'last']) await app.post(`${at}/${path}`).expect(500);
      await db.run(() => insert(3));
      expect(await stored()).toEqual([3]);
    });

    test('a separate run inside a write is refused at once, and one after the rollback is stored', async () => {
      const { db, insert } = await open();
      const audit = (id) => db.run(() => insert(id), { separate: true });
      const later = { onError: ({ res }) => void res.on('finish', () => audit(res.statusCode)) };
      const works = {
        inside: () => insert(1).then(() => audit(2)),
        refused: () => insert(3).then(() => abort(409)),
      };
      const app = await serve(db, works, { more: [later] });
      await app.post(`${at}/inside`).expect(503);
      expect(reports.join()).toContain('for a separate run');
      await app.post(`${at}/refused`).expect(409);
      await eventually(async () => expect(await stored()).toEqual([409, 503]));
    });
  });

  test('turning foreign keys off is refused, since SQLite would ignore it and a migration would cascade', async () => {
    const { db, query } = await open();
    await expect(db.run(() => query('PRAGMA foreign_keys = OFF'))).rejects.toThrow(
      /foreign_keys|Failed to run/,
    );
    await expect(db.run(() => query('/* a */ pragma main.foreign_keys=0'))).rejects.toThrow(
      /foreign_keys|Failed to run/,
    );
    expect(await db.run(() => query('pragma foreign_keys'))).toEqual([{ foreign_keys: 1 }]);
  });

  test('onBegin runs first, and can refuse', async () => {
    const settings = ({ insert }) => ({
      onBegin: (handle) => insert(handle, 10 * idOfRequest() || abort(403)),
    });
    const { db, insert } = await open({ settings });
    const app = await serve(db, { save: () => insert(idOfRequest()).then(() => 'ok') });
    await app.post('/save?id=0').expect(403);
    await app.post('/save?id=1').expect(200);
    expect(await stored()).toEqual([1, 10]);
  });

  test.skipIf(ONE_CONNECTION.includes(name))(
    'a read does not wait for a write, nor a write for a read',
    async () => {
      const { db, library, insert, query } = await open();
      await db.run(() => insert(1));
      const [written, read] = [signal(), signal()];
      const app = await serve(db, {
        save: async () => {
          await insert(2);
          written.fire();
          await read;
          return 'ok';
        },
        read: () => query('select id from entries'),
        async *rows() {
          for (const { id } of library.rows(db.current(), 'select id from entries')) {
            await db.run(() => insert(10 + id), { separate: true });
            yield `${id};`;
          }
        },
      });
      const saved = app.post('/save').expect(200).then();
      await written;
      await app.get('/read').expect(200, [{ id: 1 }]);
      read.fire();
      await saved;
      await app.get('/rows').expect(200, '1;2;');
      expect(await stored()).toEqual([1, 2, 11, 12]);
      await noneIsOpen();
    },
  );
});

describe.each(['node:sqlite', 'better-sqlite3'])('a handle of %s', (name) => {
  test('a statement that was prepared in one transaction does not run in the next', async () => {
    const { db } = await openDatabase(name);
    const kept = await db.run((connection) => connection.prepare('insert into entries values (1)'));
    await expect(db.run(() => kept.run())).rejects.toMatchObject({ code: 'PECAN_NO_TRANSACTION' });
    expect(await stored()).toEqual([]);
  });

  test('it cannot be committed or closed by hand', async () => {
    const { db, insert } = await openDatabase(name);
    const after = (use) => db.run((connection) => insert(1).then(() => use(connection)));
    await expect(after((connection) => connection.exec('commit'))).rejects.toThrow(/by hand/);
    await expect(after((connection) => connection.close())).rejects.toThrow(/close/);
    expect(await stored()).toEqual([]);
  });
});

test("better-sqlite3's own transaction becomes a savepoint", async () => {
  const { db } = await openDatabase('better-sqlite3');
  await db.run((connection) => {
    const insert = connection.prepare('insert into entries values (?)');
    const insertAll = connection.transaction((ids) => ids.forEach((id) => insert.run(id)));
    insertAll([1, 2]);
    expect(() => insertAll([3, 1])).toThrow(/UNIQUE/);
  });
  expect(await stored()).toEqual([1, 2]);
});

test('a backup or a pragma that would do nothing is refused', async () => {
  const { db } = await openDatabase('better-sqlite3');
  await expect(db.run((connection) => connection.backup(`${server.url}.copy`))).rejects.toThrow(
    /connection of your own/,
  );
  await expect(db.run((connection) => connection.pragma('foreign_keys = off'))).rejects.toThrow(
    /foreign_keys/,
  );
});

test("with Kysely's one connection, a run between the rows of a stream is refused at once", async () => {
  const { db, library, insert } = await openDatabase('kysely', { settings: { connectTimeout: 600_000 } });
  await db.run(() => insert(1));
  async function* each() {
    for await (const { id } of library.rows(db.current(), 'select id from entries'))
      yield await db.run(() => insert(id + 1));
  }
  await (await serve(db, { each })).get('/each').expect(503);
  expect(reports.join()).toContain('beside an open cursor');
});

test('a database in memory is one database', async () => {
  const db = transactionsFor.sqlite(() => new BetterSqlite(':memory:'));
  await db.run((connection) => void connection.exec('create table made (id); insert into made values (1)'));
  const app = await serve(db, { read: () => db.current().prepare('select id from made').all() });
  await Promise.all(THIRTY.map(() => app.get('/read').expect(200, [{ id: 1 }])));
});

test('one connection for all is refused', () => {
  const shared = new BetterSqlite(':memory:');
  const source = new DataSource({ type: 'better-sqlite3', database: ':memory:', driver: BetterSqlite });
  expect(thrownBy(() => transactionsFor.typeorm(source)).message).toMatch(/share its one connection/);
  expect(thrownBy(() => transactionsFor.drizzle(drizzle(shared))).message).toContain(
    'drizzle({ client: db.current() })',
  );
  expect(thrownBy(() => transactionsFor.sqlite(shared)).message).toMatch(/a function that opens/);
  expect(thrownBy(() => transactionsFor.sqlite(() => shared)).message).toMatch(
    /a new connection from each call/,
  );
});

test.each(ONE_CONNECTION)(
  '%s: a request that goes around its own transaction fails, and frees the others',
  async (name) => {
    const { db, library, insert } = await openDatabase(name, { settings: { connectTimeout: 300 } });
    // Knex has a limit of its own.
    if (name === 'knex') library.db.client.pool.acquireTimeoutMillis = 300;
    const app = await serve(db, { around: () => insert(1).then(() => library.insert(library.outside, 2)) });
    expect((await app.post('/around')).status).toBeGreaterThanOrEqual(500);
    await db.run(() => insert(3));
    expect(await stored()).toEqual([3]);
  },
);

test("the manual's example does what it shows", async () => {
  const example = EXAMPLES.find(({ title }) => title === 'docs/guides/sqlite.md 1');
  await checkTypes(example);
  await runExample(example);
});

test("the manual's store of idempotency keys works", () =>
  checkStore('better-sqlite3', `${tempFolder()}/keys.db`));
