// Pools that are shared with other code, and requests that use two of them. One database is enough to show these.
import { setTimeout as sleep } from 'node:timers/promises';
import connectPgSimple from 'connect-pg-simple';
import express from 'express';
import { context, hooks, redirect, transactionsFor } from 'express-pecan';
import session from 'express-session';
import { Passport } from 'passport';
import { Strategy } from 'passport-local';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { appOf, eventually, listen, signal } from '../support/http.js';
import {
  HUNDRED,
  idOfRequest,
  noneIsOpen,
  openDatabase,
  server,
  reports,
  serve,
  statusesOf,
  stored,
  useDatabase,
} from './contract.js';

useDatabase();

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
  const pool = new pg.Pool({ connectionString: server.url, max: 4 });
  onTestFinished(() => pool.end());
  const dbs = [transactionsFor.pg(pool), transactionsFor.pg(pool)];
  const work = async (client) => {
    await client.query('select 1');
    return (await pool.query('select 1')).rowCount;
  };
  expect(await Promise.all(HUNDRED.map((id) => dbs[id % 2].run(work)))).toEqual(HUNDRED.map(() => 1));
});

test("a pool's own timeout is a 503 too", async () => {
  const { db, insert } = await openDatabase('pg', { connectionTimeoutMillis: 200 });
  const app = await serve(db, {
    nested: async () => {
      await insert(1);
      return db.run(() => insert(2), { separate: true });
    },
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
  const inOrder = (first, second) => async () => {
    await first('select pg_sleep(0.02)');
    await second('select 1');
    return 'ok';
  };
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
