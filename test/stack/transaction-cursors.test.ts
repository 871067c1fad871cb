// The contract of the adapters whose libraries have cursors.
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { context } from 'express-pecan';
import { to as copyTo } from 'pg-copy-streams';
import { describe, expect, test } from 'vitest';
import { openRequest, signal } from '../support/http.js';
import {
  database,
  DATABASE,
  noneIsOpen,
  openDatabase,
  reports,
  serve,
  stored,
  useDatabase,
} from './contract.js';

const WIDTH = 100;
const linesSql = (count) => `select repeat('x', ${WIDTH - 1}) as line from ${database.series(count)}`;
const THREE_MB = 30_000;

useDatabase();

describe.each([...(DATABASE === 'postgres' ? ['pg', 'COPY'] : ['mysql2']), 'knex', 'kysely', 'typeorm'])(
  '%s',
  (kind) => {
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
      const lines = (handle = db.current()) => {
        context().res.type('text');
        return asLines(cursorOn(handle));
      };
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
          if (chunk && count++ < 3) yield JSON.stringify(await db.run(() => query("select 'a' as n")));
      }
      const app = await serve(db, {
        returned: () => counted(lines()),
        piped: () => pipeline(lines(), counted, context().res),
      });
      for (const path of ['/returned', '/plain/piped'])
        await app.get(path).expect(200, '[{"n":"a"}]'.repeat(3));
    });

    test('a method that is stuck behind its own cursor frees the connection when its client leaves', async () => {
      const { db, query, lines, works } = await open(1_000_000);
      const isStuck = signal();
      const stuck = () =>
        lines()
          .next()
          .then(() => {
            isStuck.fire();
            return query('select 1');
          });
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
      // This also waits for the old connection to be discarded, during which ending the pool would fail.
      await db.run(() => insert(2));
      expect(await stored()).toEqual([2]);
    });
  },
);
