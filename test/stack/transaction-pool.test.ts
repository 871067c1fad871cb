// The contract of every adapter: requests never wait on each other for ever.
import { setTimeout as sleep } from 'node:timers/promises';
import connectPgSimple from 'connect-pg-simple';
import express from 'express';
import { abort, context, hooks, redirect, transactionsFor } from 'express-pecan';
import session from 'express-session';
import { Passport } from 'passport';
import { Strategy } from 'passport-local';
import pg from 'pg';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { appOf, eventually, listen, signal } from '../support/http.js';
import {
  ask,
  NAMES,
  noneIsOpen,
  openDatabase,
  openLibrary,
  postgres,
  reports,
  ROUTES,
  serve,
  stored,
  usePostgres,
} from './contract.js';

const HUNDRED = Array.from({ length: 100 }, (_, id) => id);
const idOfRequest = () => Number(context().query.id);
const statusesOf = async (requests) => new Set((await Promise.all(requests)).map(({ status }) => status));

usePostgres();

describe.each(NAMES)('%s', (name) => {
  const open = (options = {}) => openDatabase(name, options);

  describe.each(ROUTES)('on %s', (_kind, at) => {
    test('100 requests at once on a pool of 5 use their transactions, the pool and separate runs', async () => {
      const { db, library, insert } = await open({ max: 5 });
      const usePool = () => library.query(library.outside, 'select 1 as one');
      const works = {
        both: async () => (await insert(idOfRequest()), await usePool(), 'ok'),
        old: () => usePool().then(() => 'ok'),
        audited: async () => (await insert(1000 + idOfRequest()), abort(409)),
      };
      const audit = { onError: () => db.run(() => insert(100 + idOfRequest()), { separate: true }) };
      const app = await serve(db, works, { more: [audit] });
      const all = (path) => statusesOf(HUNDRED.map((id) => app.post(`${at}/${path}?id=${id}`)));
      expect(await all('both')).toEqual(new Set([200]));
      expect(await all('old')).toEqual(new Set([200]));
      expect(await all('audited')).toEqual(new Set([409]));
      expect(await stored()).toEqual([...HUNDRED, ...HUNDRED.map((id) => 100 + id)]);
      await noneIsOpen();
    });

    test.each([
      [1, /pool of 4 or more/],
      [4, /held all 3/],
    ])('a wait on a pool of %i ends in a 503 and a report, and leaves nothing behind', async (max, cause) => {
      const { db, insert, query } = await open({ max, settings: { connectTimeout: 400 } });
      const free = signal();
      const holders = [];
      for (let count = 0; count < Math.max(max - 1, 1); count++) {
        const taken = signal();
        holders.push(db.run(async () => (await query('select 1 as one'), taken.fire(), free)));
        await taken;
      }
      const app = await serve(db, {
        save: () => insert(1).then(() => 'ok'),
        caught: () => insert(2).catch(() => 'ok'),
      });
      const answers = await Promise.all([app.post(`${at}/save`), app.post(`${at}/caught`)]);
      expect(answers.map(({ status }) => status)).toEqual([503, 503]);
      expect(reports.join()).toMatch(cause);
      await expect(db.run(() => insert(3))).rejects.toMatchObject({
        code: 'PECAN_NO_CONNECTION',
        status: 503,
      });
      free.fire();
      await Promise.all(holders);
      await Promise.all([4, 5, 6].map((id) => db.run(() => insert(id))));
      expect(await stored()).toEqual([4, 5, 6]);
      await noneIsOpen();
    });

    test.skipIf(name === 'prisma')(
      'a request that makes no statement sends nothing to the database',
      async () => {
        const onBegin = vi.fn();
        const { db } = await open({ settings: { onBegin } });
        const sent = vi.spyOn(pg.Client.prototype, 'query');
        onTestFinished(() => sent.mockRestore());
        const mailed = vi.fn();
        const app = await serve(db, {
          idle: () => (db.current(), db.afterCommit(mailed), 'ok'),
          bad: () => abort(422),
        });
        await app.post(`${at}/idle`).expect(200);
        await app.get(`${at}/idle`).expect(200);
        await app.post(`${at}/bad`).expect(422);
        expect([sent.mock.calls, onBegin.mock.calls, mailed.mock.calls]).toEqual([[], [], [[]]]);
      },
    );
  });

  test('statements that are made at once, before there is a connection, keep their order', async () => {
    const { db, library } = await open();
    await db.run(async (handle) => {
      await Promise.all(
        [1, 2, 3].map((id) =>
          library.query(handle, `insert into entries select count(*) * 10 + ${id} from entries returning id`),
        ),
      );
    });
    expect(await stored()).toEqual([1, 12, 23]);
  });

  test('onError hooks get the reason why there was no connection, however the library wraps it', async () => {
    const library = await openLibrary(name);
    const refusal = new Error('no tenant');
    const db = transactionsFor[name](library.db, { onBegin: () => Promise.reject(refusal) });
    const seen = [];
    const app = await serve(
      db,
      { save: () => library.insert(db.current(), 1) },
      { more: [{ onError: (_state, error) => void seen.push(error) }] },
    );
    await app.post('/save').expect(500);
    await app.post('/plain/save').expect(500);
    expect(seen.map((error) => error === refusal)).toEqual([true, true]);
  });

  test('a connection that breaks in a run fails it with the reason', async () => {
    const { db, query } = await open();
    await expect(
      db.run(() => query('select pg_terminate_backend(pg_backend_pid())::text').catch(() => {})),
    ).rejects.not.toBeInstanceOf(TypeError);
  });

  test('a broken idle connection ends no process, whoever opened it', async () => {
    const { db, library, insert } = await open({ max: 3 });
    await Promise.all(
      [1, 2, 3].map(() => library.query(library.outside, 'select 1 as one from pg_sleep(0.05)')),
    );
    await ask(
      "select pg_terminate_backend(pid) from pg_stat_activity where backend_type = 'client backend' and pid <> pg_backend_pid()",
    );
    await sleep(100);
    await eventually(() => db.run(() => insert(1)));
    expect(await stored()).toEqual([1]);
  });
});

test.each(['pg', 'drizzle'])(
  '%s: 100 people sign in through passport, with their sessions on the same pool of 5',
  async (name) => {
    const { db, library, insert } = await openDatabase(name, { max: 5 });
    const pool = library.db.$client ?? library.db;
    const store = new (connectPgSimple(session))({
      pool,
      createTableIfMissing: true,
      pruneSessionInterval: false,
    });
    const passport = new Passport();
    // The strategy writes in the transaction, and so holds a connection while the session is saved.
    passport.use(
      new Strategy((id, _password, done) => insert(Number(id)).then(() => done(null, { id }), done)),
    );
    passport.serializeUser(({ id }, done) => done(null, id));
    passport.deserializeUser((id, done) =>
      pool.query('select $1::text as id', [id]).then(({ rows }) => done(null, rows[0]), done),
    );
    const host = appOf(
      session({ store, secret: 'test', resave: false, saveUninitialized: false }),
      passport.session(),
      express.json(),
      hooks([db]),
    );
    host.post('/in', passport.authenticate('local'), (_req, res) => res.end());
    host.get('/me', (req, res) => res.json(req.user));
    const app = await listen(host);
    await Promise.all(
      HUNDRED.map(async (id) => {
        const { headers } = await app
          .post('/in')
          .send({ username: `${id}`, password: 'x' })
          .expect(200);
        await app
          .get('/me')
          .set('Cookie', headers['set-cookie'])
          .expect(200, { id: `${id}` });
      }),
    );
    expect(await stored()).toEqual(HUNDRED);
    await noneIsOpen();
  },
);

test('two hooks on one pool leave one connection free between them', async () => {
  const pool = new pg.Pool({ connectionString: postgres.url, max: 4 });
  onTestFinished(() => pool.end());
  const dbs = [transactionsFor.pg(pool), transactionsFor.pg(pool)];
  const work = async (client) => (await client.query('select 1'), (await pool.query('select 1')).rowCount);
  expect(await Promise.all(HUNDRED.map((id) => dbs[id % 2].run(work)))).toEqual(HUNDRED.map(() => 1));
});

test("a pool's own timeout is a 503 too", async () => {
  const { db, insert } = await openDatabase('pg', { connectionTimeoutMillis: 200 });
  const app = await serve(db, {
    nested: async () => (await insert(1), db.run(() => insert(2), { separate: true })),
  });
  await app.post('/nested').expect(503);
  expect(await stored()).toEqual([]);
});

test("a pool's own timeout also limits the wait for a turn", async () => {
  const { db, query } = await openDatabase('pg', { max: 4, connectionTimeoutMillis: 500 });
  const free = signal();
  const holders = [1, 2, 3].map(() => db.run(() => query('select 1').then(() => free)));
  await expect(db.run(() => query('select 1'))).rejects.toThrow(/within 500 ms/);
  free.fire();
  await Promise.all(holders);
});

test('requests that use two databases in opposite orders, or two hooks on one, are all served', async () => {
  const [one, other] = [await openDatabase('pg', { max: 4 }), await openDatabase('pg', { max: 4 })];
  const system = transactionsFor.pg(one.library.db);
  const inOrder = (first, second) => async () => (
    await first('select pg_sleep(0.02)'),
    await second('select 1'),
    'ok'
  );
  const works = {
    forth: inOrder(one.query, other.query),
    back: inOrder(other.query, one.query),
    same: inOrder(one.query, (text) => system.run((client) => client.query(text))),
  };
  const app = await serve(one.db, works, { more: [other.db] });
  for (const paths of [['/forth', '/back'], ['/same']])
    expect(await statusesOf(HUNDRED.slice(60).map((id) => app.post(paths[id % paths.length])))).toEqual(
      new Set([200]),
    );
  await noneIsOpen();
});

test('a second database keeps its spare connection', async () => {
  const [one, other] = [await openDatabase('pg', { max: 10 }), await openDatabase('pg', { max: 4 })];
  async function both() {
    await one.query('select 1');
    await other.query('select pg_sleep(0.02)');
    return (await other.library.db.query('select 1')).command;
  }
  const app = await serve(one.db, { both }, { more: [other.db] });
  expect(await statusesOf(HUNDRED.slice(80).map(() => app.post('/both')))).toEqual(new Set([200]));
});

test("runs that follow GETs' answers write, and leave the spare connection, under a slow after hook too", async () => {
  const { db, library, insert, query } = await openDatabase('pg', { max: 4 });
  async function viewed() {
    await query('select 1');
    context().res.send('ok');
    await db.run(() => insert(idOfRequest()).then(() => library.db.query('select 1')));
  }
  const app = await serve(db, { viewed }, { more: [{ after: () => sleep(1) }] });
  await Promise.all(HUNDRED.slice(80).map((id) => app.get(`/viewed?id=${id}`).expect(200)));
  await eventually(async () => expect(await stored()).toEqual(HUNDRED.slice(80)));
});

test('onBegin can redirect a write', async () => {
  const { db, insert } = await openDatabase('pg', { settings: { onBegin: () => redirect('/login') } });
  const app = await serve(db, { save: () => insert(1) });
  for (const path of ['/save', '/plain/save']) await app.post(path).expect(302);
  expect([await stored(), reports]).toEqual([[], []]);
});
