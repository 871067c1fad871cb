// COPY, and cursors that fail or wait, with node-server.
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { abort, context } from 'express-pecan';
import { from as copyFrom, to as copyTo } from 'pg-copy-streams';
import Cursor from 'pg-cursor';
import { expect, test } from 'vitest';
import { openRequest, signal } from '../support/http.js';
import { ask, noneIsOpen, openDatabase, reports, serve, stored, useDatabase } from './contract.js';

useDatabase();

test('a COPY from a request is stored with it', async () => {
  const { db } = await openDatabase('pg');
  const load = () =>
    pipeline(Readable.from(['1\n', '2\n']), db.current().query(copyFrom('copy entries from stdin')));
  await (await serve(db, { load })).post('/load').expect(204);
  expect(await stored()).toEqual([1, 2]);
});

test('a cursor that gets no connection is a 503', async () => {
  const { db, library } = await openDatabase('pg', { settings: { connectTimeout: 100 } });
  const held = await library.db.connect();
  const app = await serve(db, {
    rows: () => library.rows(db.current(), 'select 1'),
    copy: () => db.current().query(copyTo('copy entries to stdout')),
  });
  await app.get('/rows').expect(503);
  await app.get('/copy').expect(503);
  held.release();
});

test('a COPY from a request fails with what kept its transaction from beginning', async () => {
  const { db } = await openDatabase('pg', { settings: { onBegin: () => abort(401) } });
  const load = () =>
    pipeline(Readable.from(['1\n']), db.current().query(copyFrom('copy entries from stdin')));
  await (await serve(db, { load })).post('/load').expect(401);
  await noneIsOpen();
});

test('a cursor that is closed before there is a connection is not sent', async () => {
  const { db, insert } = await openDatabase('pg');
  await db.run((client) =>
    client
      .query(new Cursor('select 1'))
      .close()
      .then(() => insert(1)),
  );
  expect(await stored()).toEqual([1]);
});

test('a run that wrote through a cursor and threw is not stored', async () => {
  const { db, library } = await openDatabase('pg');
  const write = (client) => library.rows(client, 'insert into entries values (1) returning id').toArray();
  const app = await serve(db, {
    save: () => db.run((client) => write(client).then(() => abort(402))).catch(() => 'ok'),
  });
  await app.post('/save').expect(500);
  expect(await stored()).toEqual([]);
});

test("a piped cursor's error, which nothing listens for, cuts the response and is reported", async () => {
  const { db } = await openDatabase('pg');
  const failing = 'copy (select 1 / (20000 - n) from generate_series(1, 20000) as n) to stdout';
  const app = await serve(db, { piped: () => db.current().query(copyTo(failing)).pipe(context().res) });
  await expect(app.get('/piped').buffer()).rejects.toThrow();
  expect(reports.join()).toContain('division by zero');
  await noneIsOpen();
});

test('an export whose connection is killed is cut short', async () => {
  const { db, library } = await openDatabase('pg');
  async function* all() {
    for await (const { n, pid } of library.rows(
      db.current(),
      'select generate_series(1, 100000) as n, pg_backend_pid() as pid',
    )) {
      yield `${n}\n`;
      if (n === 50) await ask(`select pg_terminate_backend(${pid})`);
    }
  }
  await expect((await serve(db, { all })).get('/all').buffer()).rejects.toThrow();
});

test('a bad row in a piped COPY ends no process, and stores nothing', async () => {
  const { db } = await openDatabase('pg');
  function load() {
    const { res } = context();
    Readable.from(['1\nx\n'])
      .pipe(db.current().query(copyFrom('copy entries from stdin')))
      .on('finish', () => res.end());
    return new Promise((done) => res.on('close', done));
  }
  await expect((await serve(db, { load })).post('/load')).rejects.toThrow();
  expect([reports.join(), await stored()]).toEqual([expect.stringContaining('invalid input'), []]);
});

test('an export in a run may have a semicolon in its text', async () => {
  const { db } = await openDatabase('pg', { settings: ({ db: reads }) => ({ reads }) });
  const text = "copy (select 1, 2 from generate_series(1, 50000)) to stdout (format csv, delimiter ';')";
  const csv = () => db.run((client) => pipeline(client.query(copyTo(text)), context().res.type('text')));
  await (await serve(db, { csv })).get('/csv').expect(200, '1;2\n'.repeat(50_000));
});

test.each([
  ['a method', (_db, work) => work()],
  ['a run', (db, work) => db.run(work, { isolation: 'read committed' })],
])('%s that waits behind its cursor settles when its client leaves', async (where, around) => {
  const { db, library, query } = await openDatabase('pg', {
    settings: ({ db: reads }) => (where === 'a run' ? { reads } : {}),
  });
  const [began, settled] = [signal(), signal()];
  async function read() {
    for await (const row of library.rows(db.current(), 'select generate_series(1, 100000)')) {
      began.fire(row);
      await query('select 1').catch(() => {});
    }
  }
  const app = await serve(db, { read: () => around(db, read).finally(settled.fire) });
  const socket = await openRequest(app, 'GET /read');
  await began;
  socket.destroy();
  await settled;
  await noneIsOpen();
});

test("in a write, a stream's run beside a cursor is refused", async () => {
  const { db, library, insert } = await openDatabase('pg', { max: 2 });
  async function* copied() {
    for await (const { n } of library.rows(db.current(), 'select generate_series(1, 1000) as n'))
      await db.run(() => insert(n));
    yield 'done';
  }
  await (await serve(db, { copied })).post('/copied').expect(500);
  expect(await stored()).toEqual([]);
});
