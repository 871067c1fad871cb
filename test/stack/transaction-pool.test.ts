// The contract of every adapter: requests never wait on each other for ever.
import { setTimeout as sleep } from 'node:timers/promises';
import { abort, transactionsFor } from 'express-pecan';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { eventually, signal } from '../support/http.js';
import {
  server,
  database,
  NAMES,
  noneIsOpen,
  openDatabase,
  openLibrary,
  HUNDRED,
  idOfRequest,
  statusesOf,
  reports,
  ROUTES,
  serve,
  stored,
  useDatabase,
} from './contract.js';

useDatabase();

describe.each(NAMES)('%s', (name) => {
  const open = (options = {}) => openDatabase(name, options);

  describe.each(ROUTES)('on %s', (_kind, at) => {
    test('100 requests at once on a pool of 5 use their transactions, the pool and separate runs', async () => {
      const { db, library, insert } = await open({ max: 5 });
      const usePool = () => library.query(library.outside, 'select 1 as one');
      const works = {
        both: async () => {
          await insert(idOfRequest());
          await usePool();
          return 'ok';
        },
        old: () => usePool().then(() => 'ok'),
        audited: async () => {
          await insert(1000 + idOfRequest());
          return abort(409);
        },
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
        holders.push(
          db.run(async () => {
            await query('select 1 as one');
            taken.fire();
            return free;
          }),
        );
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
        const sent = vi.spyOn(...database.sender);
        onTestFinished(() => sent.mockRestore());
        const mailed = vi.fn();
        const app = await serve(db, {
          idle: () => {
            db.current();
            db.afterCommit(mailed);
            return 'ok';
          },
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
          library.query(handle, `insert into entries select count(*) * 10 + ${id} from entries`),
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

  test('a broken idle connection ends no process, whoever opened it', async () => {
    const { db, library, insert } = await open({ max: 3 });
    await Promise.all([1, 2, 3].map(() => library.query(library.outside, database.sleep(0.05))));
    await database.killOthers(server);
    await sleep(100);
    await eventually(() => db.run(() => insert(1)));
    expect(await stored()).toEqual([1]);
  });
});
