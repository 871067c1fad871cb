// What would end or commit a plain MySQL transaction behind the application's back.
import { once } from 'node:events';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import { abort, transactionsFor } from 'express-pecan';
import mysql from 'mysql2';
import { beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { EXAMPLES, checkTypes, folderFor, runExample } from '../support/docs.js';
import { signal } from '../support/http.js';
import {
  ask,
  DATABASE,
  database,
  NAMES,
  noneIsOpen,
  openDatabase,
  reports,
  ROUTES,
  serve,
  server,
  stored,
  useDatabase,
} from './contract.js';
import { checkStore } from './store.js';
import { prismaOn } from './databases/mariadb.js';

useDatabase();
beforeAll(async () => {
  await ask('create table locks (id int primary key, n int)');
  await ask(`insert into locks select seq, 0 from ${database.series(100)}`);
  await ask('create table scratch (id int)');
});

const lock = (id) => `update locks set n = n + 1 where id = ${id}`;
const textOf = (error) => inspect(error, { depth: 5 });

/** Another client, which has locked row 2. It has changed many rows, so InnoDB never picks it as a deadlock's victim. */
async function openRival() {
  const rival = mysql.createConnection(server.url).promise();
  onTestFinished(() => rival.destroy());
  await rival.query('begin');
  await rival.query('update locks set n = n + 1 where id = 2');
  await rival.query(`insert into scratch select seq from ${database.series(50)}`);
  return rival;
}

/** Has the rival ask for row 1 a moment later, by when the request holds that and waits for row 2. */
async function causeDeadlock(rival) {
  await sleep(30);
  await rival.query(lock(1));
  await rival.query('rollback');
}

describe.each(NAMES)('%s', (name) => {
  const open = (options = {}) => openDatabase(name, options);

  describe.each(ROUTES)('on %s', (_kind, at) => {
    test.each([
      ['that is caught', (deadlock, next) => deadlock().then(next)],
      [
        'with a statement queued behind it',
        (deadlock, next) => Promise.all([deadlock(), sleep(0).then(next)]),
      ],
      ['that is caught, with nothing after it', (deadlock) => deadlock()],
    ])('a deadlock %s is a 503, and stores no row', async (_how, goOn) => {
      const { db, insert, query } = await open();
      const rival = await openRival();
      let [caught, rivalIsDone] = [undefined, undefined];
      async function transfer() {
        await insert(1);
        await query(lock(1));
        rivalIsDone = causeDeadlock(rival);
        await goOn(
          () =>
            query(lock(2)).catch((error) => {
              caught = error;
            }),
          () => insert(2).catch(() => {}),
        );
        return 'ok';
      }
      const app = await serve(db, { transfer, good: () => insert(3).then(() => 'ok') });
      await app.post(`${at}/transfer`).expect(503);
      await rivalIsDone;
      expect(textOf(caught)).toMatch(/deadlock/i);
      await app.post(`${at}/good`).expect(200);
      expect(await stored()).toEqual([3]);
      await noneIsOpen();
    });

    test.each(['truncate scratch', 'create table made (id int)', 'lock tables scratch write', 'begin'])(
      '"%s" is refused, and so commits nothing',
      async (statement) => {
        const { db, insert, query } = await open();
        let caught;
        async function save() {
          await insert(1);
          await query(statement).catch((error) => {
            caught = error;
          });
          await insert(2);
          abort(422);
        }
        await (await serve(db, { save })).post(`${at}/save`).expect(422);
        expect([textOf(caught), await stored()]).toEqual([expect.stringContaining('XAER_RMFAIL'), []]);
      },
    );

    test('a GET cannot truncate', async () => {
      await ask('insert into entries values (1)');
      const { db, query } = await open();
      await (await serve(db, { wipe: () => query('truncate entries') })).get(`${at}/wipe`).expect(500);
      expect(await stored()).toEqual([1]);
    });

    test('a connection that is killed is a 500, even if its errors are caught', async () => {
      const { db, insert, query } = await open();
      async function save() {
        await insert(1);
        const [{ id }] = await query('select connection_id() as id');
        await ask(`kill ${id}`);
        await insert(2).catch(() => {});
        return 'ok';
      }
      const app = await serve(db, { save, good: () => insert(3).then(() => 'ok') });
      await app.post(`${at}/save`).expect(500);
      await app.post(`${at}/good`).expect(200);
      expect(await stored()).toEqual([3]);
    });
  });

  test('a lock wait timeout undoes only its statement, and fails the request unless it is caught', async () => {
    const { db, insert, query } = await open();
    await openRival();
    const wait = () =>
      query(`set innodb_lock_wait_timeout = ${DATABASE === 'mysql' ? 1 : 0}`).then(() => query(lock(2)));
    let caught;
    const app = await serve(db, {
      thrown: () => insert(1).then(wait),
      caught: async () => {
        await insert(2);
        await wait().catch((error) => {
          caught = error;
        });
        await insert(3);
        return 'ok';
      },
    });
    await app.post('/thrown').expect(500);
    await app.post('/caught').expect(200);
    expect([textOf(caught), await stored()]).toEqual([expect.stringContaining('Lock wait timeout'), [2, 3]]);
  });

  test('a deadlock inside a savepoint is rolled back without a report of its own', async () => {
    const { db, library, insert, query } = await open();
    const rival = await openRival();
    async function transfer() {
      await insert(1);
      await query(lock(1));
      const rivalIsDone = causeDeadlock(rival);
      await library
        .savepoint(db.current(), (inner) => library.query(inner, lock(2)))
        .catch(() => rivalIsDone);
      abort(409);
    }
    await (await serve(db, { transfer })).post('/transfer').expect(409);
    expect([await stored(), reports]).toEqual([[], []]);
    await noneIsOpen();
  });

  test('a temporary table works', async () => {
    const { db, query } = await open();
    await db.run(async () => {
      await query('create temporary table drafts (id int)');
      await query('insert into drafts values (1)');
      await query('insert into entries select id from drafts');
      await query('drop temporary table drafts');
    });
    expect(await stored()).toEqual([1]);
  });

  test('the connection goes back to the pool as it came', async () => {
    const { db, library, query } = await open({ settings: { isolation: 'serializable' } });
    await (await serve(db, { read: () => query("select 'a' as one") })).get('/read').expect(200);
    await library.insert(library.outside, 1);
    expect([await stored(), await ask('xa recover'), reports]).toEqual([[1], [], []]);
    await noneIsOpen();
  });

  test('a request that fails while a statement waits for a lock answers, and frees its own locks', async () => {
    const { db, insert, query } = await open();
    const rival = await openRival();
    const settled = signal();
    async function save() {
      await insert(1);
      query(lock(2)).then(settled.fire, settled.fire);
      await sleep(20);
      setTimeout(() => rival.query('rollback'), 100);
      abort(409);
    }
    await (await serve(db, { save })).post('/save').expect(409);
    await settled;
    await db.run(() => insert(2));
    expect(await stored()).toEqual([2]);
    await noneIsOpen();
  });
});

test('a callback pool gives the same handle, which cannot be committed or released by hand', async () => {
  const pool = mysql.createPool(server.url);
  onTestFinished(() => pool.promise().end());
  const db = transactionsFor.mysql2(pool);
  const after = (use) =>
    db.run((connection) =>
      connection.query('insert into entries values (?)', [1]).then(() => use(connection)),
    );
  await expect(after((connection) => connection.commit())).rejects.toThrow(/by hand/);
  await expect(after((connection) => connection.query('COMMIT'))).rejects.toThrow(/by hand/);
  await expect(after((connection) => connection.rollback())).rejects.toThrow(/rolled back/);
  await expect(after((connection) => connection.release())).rejects.toThrow(/release/);
  expect(await stored()).toEqual([]);
  expect(await after((connection) => connection.escapeId('a`b'))).toBe('`a``b`');
  expect(await stored()).toEqual([1]);
});

test("each mysql2 handle has its own connection's threadId", async () => {
  const pool = mysql.createPool(server.url);
  onTestFinished(() => pool.promise().end());
  const db = transactionsFor.mysql2(pool);
  async function check(connection) {
    const [[{ id }]] = await connection.query('select connection_id() as id');
    expect(connection.threadId).toBe(Number(id));
  }
  await Promise.all([db.run(check), db.run(check)]);
});

test("mysql2's errors show their caller, and its rows can be paused", async () => {
  const { db } = await openDatabase('mysql2');
  async function findMissing(connection) {
    await connection.query('select * from missing');
  }
  expect((await db.run(findMissing).catch((error) => error)).stack).toContain('findMissing');
  const seen = [];
  await db.run(({ connection }) => {
    const rows = connection.query(`select seq from ${database.series(3)}`).on('result', ({ seq }) => {
      connection.pause();
      setImmediate(() => {
        seen.push(seq);
        return connection.resume();
      });
    });
    return once(rows, 'end');
  });
  expect(seen).toEqual([1, 2, 3]);
});

test.runIf(DATABASE === 'mysql')('Prisma without the text protocol gets an error that names it', async () => {
  const library = prismaOn()(server, { max: 1 });
  onTestFinished(library.close);
  await expect(transactionsFor.prisma(library.db).run(() => {})).rejects.toThrow(/useTextProtocol/);
});

const [USUAL, WITHOUT_XA] = EXAMPLES.filter(({ needs }) => needs === 'mysql2/promise');

test("the manual's example does what it shows", async () => {
  await checkTypes(USUAL);
  await runExample(USUAL, { DATABASE_URL: server.url });
});

test("the manual's hook without XA stores nothing of a caught deadlock, and leaves the pool as it was", async () => {
  await checkTypes(WITHOUT_XA);
  vi.stubEnv('DATABASE_URL', server.url);
  const { db, pool } = await import(join(folderFor(WITHOUT_XA, WITHOUT_XA.files), WITHOUT_XA.main));
  onTestFinished(() => {
    vi.unstubAllEnvs();
    return pool.end();
  });
  const rival = await openRival();
  const query = (text) => db.current().query(text);
  const insert = (id) => query(`insert into entries values (${id})`).then(() => 'ok');
  let caught;
  async function transfer() {
    await insert(1);
    await query(lock(1));
    const rivalIsDone = causeDeadlock(rival);
    await Promise.all([
      query(lock(2)).catch((error) => {
        caught = error;
      }),
      insert(2),
      rivalIsDone,
    ]);
    return 'ok';
  }
  const app = await serve(db, {
    transfer,
    good: () => insert(3),
    bad: () => insert(4).then(() => abort(409)),
  });
  await app.post('/transfer').expect(500);
  await app.get('/good').expect(500);
  await app.post('/good').expect(200);
  await app.post('/bad').expect(409);
  await pool.query('insert into entries values (5)');
  expect([caught.code, await stored()]).toEqual(['ER_LOCK_DEADLOCK', [3, 5]]);
  await noneIsOpen();
});

test("the manual's store of idempotency keys works", () => checkStore('mysql2/promise', server.url));
