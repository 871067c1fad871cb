// The contract of the adapters whose libraries have cursors.
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { abort, context } from 'express-pecan';
import { from as copyFrom, to as copyTo } from 'pg-copy-streams';
import Cursor from 'pg-cursor';
import { describe, expect, test } from 'vitest';
import { openRequest, signal } from '../support/http.js';
import { ask, noneIsOpen, openDatabase, reports, serve, stored, usePostgres } from './contract.js';

const WIDTH = 100;
const linesSql = (count) => `select repeat('x', ${WIDTH - 1}) as line from generate_series(1, ${count})`;
const THREE_MB = 30_000;

usePostgres();

describe.each(['pg', 'COPY', 'knex', 'kysely', 'typeorm'])('%s', (kind) => {
  /** Serves an export of `count` lines in each of the ways that people write one. */
  async function open(count, options = {}) {
    const opened = await openDatabase(kind === 'COPY' ? 'pg' : kind, options);
    const { db, library, insert } = opened;
    const cursorOn = (handle) =>
      kind === 'COPY'
        ? handle.query(copyTo(`copy (${linesSql(count)}) to stdout`))
        : library.rows(handle, linesSql(count));
    async function* asLines(rows) {
      for await (const row of await rows) yield Buffer.isBuffer(row) ? row : `${row.line}\n`;
    }
    const lines = (handle = db.current()) => (context().res.type('text'), asLines(cursorOn(handle)));
    const works = {
      returned: () => lines(),
      async *headed() {
        context().res.type('text');
        yield 'heading\n';
        yield* asLines(cursorOn(db.current()));
      },
      async *twice() {
        yield* lines();
        yield* asLines(cursorOn(db.current()));
      },
      inRun: () => db.run((handle) => pipeline(lines(handle), context().res)),
      piped: () => Readable.from(lines()).pipe(context().res),
      save: () => insert(1).then(() => 'ok'),
    };
    return { ...opened, works, lines, app: await serve(db, works) };
  }

  test('a GET streams 3 MB to its end', async () => {
    const { app } = await open(THREE_MB);
    const size = THREE_MB * WIDTH;
    const sizes = {
      returned: size,
      headed: size + 8,
      twice: 2 * size,
      inRun: size,
      piped: size,
      'plain/inRun': size,
    };
    for (const [path, expected] of Object.entries(sizes))
      expect((await app.get(`/${path}`).expect(200)).text.length, path).toBe(expected);
    await noneIsOpen();
    expect(reports).toEqual([]);
  });

  test('with reads, a GET streams it from inside a run', async () => {
    const { app } = await open(THREE_MB, { settings: ({ db }) => ({ reads: db }) });
    expect((await app.get('/inRun').expect(200)).text.length).toBe(THREE_MB * WIDTH);
    await noneIsOpen();
  });

  test.each(['returned', 'inRun', 'piped'])(
    'a client that leaves in the middle frees the only connection (%s)',
    async (path) => {
      const { app } = await open(1_000_000);
      for (let count = 0; count < 2; count++) {
        const socket = await openRequest(app, `GET /${path}`);
        expect(String(await once(socket, 'data'))).toMatch(/^HTTP\/1.1 200/);
        socket.destroy();
      }
      await app.post('/save').expect(200);
      await noneIsOpen();
    },
  );

  test('a GET can call run between the rows of its cursor', async () => {
    const { db, query, lines } = await open(THREE_MB, { max: 2 });
    async function* counted(source) {
      let count = 0;
      for await (const chunk of source)
        if (chunk && count++ < 3) yield JSON.stringify(await db.run(() => query('select 1 as n')));
    }
    const app = await serve(db, {
      returned: () => counted(lines()),
      piped: () => pipeline(lines(), counted, context().res),
    });
    for (const path of ['/returned', '/plain/piped']) await app.get(path).expect(200, '[{"n":1}]'.repeat(3));
  });

  test('a method that is stuck behind its own cursor frees the connection when its client leaves', async () => {
    const { db, query, lines, works } = await open(1_000_000);
    const isStuck = signal();
    const stuck = () =>
      lines()
        .next()
        .then(() => (isStuck.fire(), query('select 1')));
    const app = await serve(db, { ...works, stuck });
    const socket = await openRequest(app, 'POST /stuck');
    await isStuck;
    socket.destroy();
    await app.post('/save').expect(200);
  });

  test('a HEAD, which reads nothing of it, frees the connection', async () => {
    const { app } = await open(THREE_MB);
    await app.head('/returned').expect(200);
    await app.post('/save').expect(200);
    await noneIsOpen();
  });

  test("one that would block a write's commit fails, and one that would not is sent", async () => {
    for (const [count, status, ids] of [
      [THREE_MB, 500, []],
      [3, 200, [1, 2]],
    ]) {
      const { db, insert, works } = await open(count);
      const app = await serve(db, {
        returned: () => insert(1).then(works.returned),
        inRun: () => insert(2).then(works.inRun),
      });
      await app.post('/returned').expect(status);
      await app.post('/inRun').expect(status);
      expect(await stored()).toEqual(ids);
      await noneIsOpen();
    }
    expect(reports.join()).toMatch(/cursor or a COPY is still open/);
  });

  test('one that is left open fails a write, and is closed after a GET', async () => {
    const { db, insert, lines } = await open(1_000_000);
    const peek = () =>
      lines()
        .next()
        .then(() => 'ok');
    const app = await serve(db, { peek, save: () => insert(1).then(peek) });
    await app.get('/peek').expect(200);
    await app.post('/save').expect(500);
    expect(await stored()).toEqual([]);
    await noneIsOpen();
  });
});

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
    rows: () => library.rows(db.current(), linesSql(1)),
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
    for await (const row of library.rows(db.current(), 'select generate_series(1, 100000)'))
      await (began.fire(row), query('select 1').catch(() => {}));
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
