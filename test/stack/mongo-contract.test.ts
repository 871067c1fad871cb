// The adapters' contract, as far as it is not about SQL, on a real replica set.
import { setTimeout as sleep } from 'node:timers/promises';
import timeout from 'connect-timeout';
import { abort, context, expose, redirect, transactional } from 'express-pecan';
import { describe, expect, onTestFinished, test } from 'vitest';
import { appOf, eventually, listen, routerOf, signal } from '../support/http.js';
import { launchMongodb } from '../support/mongodb.js';
import {
  documents,
  failPoint,
  NAMES,
  noneIsOpen,
  open,
  reports,
  serve,
  server,
  stored,
  useMongodb,
} from './databases/mongodb.js';

const ROUTES = [
  ['a method', ''],
  ['a plain route', '/plain'],
];
const twenty = (send) => Promise.all(Array.from({ length: 20 }, (_, at) => send(at)));
const seed = (...ids) =>
  server.ask((db) => db.collection('entries').insertMany(ids.map((_id) => ({ _id, count: 0 }))));
const counts = async () => (await documents()).map(({ count }) => count);

useMongodb();

describe.each(NAMES)('%s', (name) => {
  describe.each(ROUTES)('on %s', (_kind, at) => {
    test.each(['method', 'request'])(
      'a success is stored, and a failure is not (begin: %s)',
      async (begin) => {
        const { db, insert } = open(name, { begin });
        const app = await serve(db, {
          good: () => Promise.all([insert(1), insert(2), insert(3)]).then(() => 'ok'),
          bad: () => Promise.all([insert(4), insert(5)]).then(() => abort(409)),
          idle: () => 'ok',
        });
        await app.post(`${at}/good`).expect(200);
        await app.post(`${at}/bad`).expect(409);
        await app.post(`${at}/idle`).expect(200);
        expect(await stored()).toEqual([1, 2, 3]);
        await noneIsOpen();
        expect(db.stats()).toMatchObject({ open: 0, committed: 2, rolledBack: 1 });
      },
    );

    test('a GET has no transaction, and a run in it has its own', async () => {
      const { db, insert, count } = open(name);
      const app = await serve(db, {
        look: async () => {
          await db.run(() => insert(1));
          await db.run(() => insert(2).then(() => abort(409))).catch(() => {});
          return `${db.current()} ${db.isOpen} ${await count()}`;
        },
      });
      await app.get(`${at}/look`).expect(200, 'undefined false 1');
    });

    test('a timeout between a debit and a credit stores neither, even through a kept session', async () => {
      const { db, insert } = open(name);
      await db.run(() => {});
      const [answered, tried] = [signal(), signal()];
      async function transfer() {
        const kept = db.current();
        await insert(1).catch(() => {});
        await answered;
        tried.fire(await Promise.allSettled([insert(2), insert(3, kept)]));
      }
      const app = await serve(db, { transfer }, { first: [timeout(300)] });
      await app.post(`${at}/transfer`).expect(503);
      answered.fire();
      expect((await tried).map(({ status }) => status)).toEqual(['rejected', 'rejected']);
      expect(await stored()).toEqual([]);
    });

    test.each([false, true])('inserts that go on after a throw store nothing (kept: %s)', async (keeps) => {
      const { db, insert } = open(name, {}, { maxPoolSize: 1 });
      const loops = [];
      async function loop(from, session) {
        for (let id = from; id < from + 40; id++) await insert(id, session).catch(() => {});
      }
      let delay = 0;
      async function stray() {
        for (const from of [0, 40]) loops.push(loop(from, keeps ? db.current() : undefined));
        if (delay) await sleep(delay);
        abort(402);
      }
      const app = await serve(db, { stray, good: () => insert(100 + delay).then(() => 'ok') });
      for (; delay < 4; delay++)
        await Promise.all([app.post(`${at}/stray`).expect(402), app.post(`${at}/good`).expect(200)]);
      await Promise.all(loops);
      expect(await stored()).toEqual([100, 101, 102, 103]);
      await noneIsOpen();
    });

    test('a write that is on its way at the answer is in the commit', async () => {
      const { db, insert } = open(name);
      await db.run(() => insert(1));
      await failPoint('insert', 1, { blockConnection: true, blockTimeMS: 200 });
      async function hasty() {
        void insert(2);
        await sleep(20);
        return 'ok';
      }
      await (await serve(db, { hasty })).post(`${at}/hasty`).expect(200);
      expect(await stored()).toEqual([1, 2]);
    });

    test('a caught duplicate key is a 500 that says so, at once, with no action and no retry', async () => {
      const { db, insert } = open(name, { retry: true });
      const mailed = [];
      async function caught() {
        await insert(1);
        db.afterCommit(() => mailed.push('mail'));
        await insert(1).catch(() => {});
        return 'ok';
      }
      await (await serve(db, { caught })).post(`${at}/caught`).expect(500);
      expect([await stored(), mailed, db.stats().retries]).toEqual([[], [], 0]);
      expect(reports.join()).toContain('even a caught one');
    });

    test('a run that throws after a write fails the request, and one that only read does not', async () => {
      const { db, insert, count } = open(name);
      const caught = (work) => async () => {
        await db.run(() => work().then(() => abort(409))).catch(() => {});
        await insert(2);
        return 'ok';
      };
      const app = await serve(db, { wrote: caught(() => insert(1)), read: caught(count) });
      await app.post(`${at}/wrote`).expect(500);
      await app.post(`${at}/read`).expect(200);
      expect(await stored()).toEqual([2]);
    });

    test('the commit waits for a run that was not awaited, and a separate run outlives a rollback', async () => {
      const { db, insert } = open(name);
      const app = await serve(db, {
        hasty() {
          void db.run(() => sleep(30).then(() => insert(1)));
          return 'ok';
        },
        async audited() {
          await insert(2);
          await db.run(() => insert(3), { separate: true });
          abort(402);
        },
      });
      await app.post(`${at}/hasty`).expect(200);
      await app.post(`${at}/audited`).expect(402);
      expect(await stored()).toEqual([1, 3]);
    });

    test('20 updates of one document are each a success or a 503, and only the successes count', async () => {
      const { db, increment } = open(name);
      await seed(1, 2);
      const app = await serve(db, { add: () => Promise.all([1, 2].map(increment)).then(() => 'ok') });
      const answers = await twenty(() => app.post(`${at}/add`));
      const failures = answers.filter(({ status }) => status !== 200);
      expect(new Set(failures.map(({ status, headers }) => `${status} ${headers['retry-after']}`))).toEqual(
        new Set(['503 1']),
      );
      expect(await counts()).toEqual([20 - failures.length, 20 - failures.length]);
    });
  });

  test('with retry, 20 updates of the same documents all succeed, in methods and in runs', async () => {
    const { db, increment } = open(name, { retry: true });
    await seed(1, 2);
    const add = () => Promise.all([1, 2].map(increment));
    const app = await serve(db, { add: () => add().then(() => 'ok') });
    await twenty(() => app.post('/add').expect(200));
    await twenty(() => db.run(add));
    expect(await counts()).toEqual([40, 40]);
  });

  test('a conflict that the method catches is retried too', async () => {
    const { db, insert } = open(name, { retry: true });
    await failPoint('insert', 2, { errorCode: 112 });
    const app = await serve(db, { save: () => insert(1).then(String, String) });
    await app.post('/save').expect(200);
    expect([await stored(), db.stats().retries]).toEqual([[1], 2]);
  });

  test('a redirect commits, and a session is of no use after its run', async () => {
    const { db, insert } = open(name);
    await (await serve(db, { save: () => insert(1).then(() => redirect('/')) })).post('/save').expect(302);
    await expect(insert(2, await db.run((session) => session))).rejects.toThrow();
    expect(await stored()).toEqual([1]);
  });

  test.each(['commitTransaction', 'abortTransaction', 'endSession'])(
    '%s by hand fails the request, and nothing is stored',
    async (method) => {
      const { db, insert } = open(name);
      async function byHand() {
        const kept = db.current();
        await insert(1);
        await kept[method]();
        await insert(2).catch(() => {});
        return 'ok';
      }
      await (await serve(db, { byHand })).post('/byHand').expect(500);
      expect(await stored()).toEqual([]);
    },
  );

  test("a stream's runs are stored, and a write that streams a long cursor is refused before its first byte", async () => {
    const { db, entries, using, insert } = open(name);
    const ids = Array.from({ length: 300 }, (_, id) => 100 + id);
    await seed(...ids);
    const app = await serve(db, {
      async *progress() {
        for (const id of [1, 2]) {
          yield 'next';
          await db.run(() => insert(id));
        }
      },
      async *list() {
        if (context().req.method === 'POST') await insert(3);
        for await (const entry of entries.find({ _id: { $gte: 100 } }, using()))
          yield String(entry._id).padEnd(1000);
      },
    });
    await app.post('/progress').expect(200, 'nextnext');
    const { text } = await app.get('/list').expect(200);
    expect(text.trim().split(/ +/).map(Number)).toEqual(ids);
    await app.post('/list').expect(500);
    expect((await stored()).filter((id) => id < 100)).toEqual([1, 2]);
    await noneIsOpen();
  });

  test.each([
    ['a connection that closes', 4, { closeConnection: true }, 200],
    ['a write concern that fails', 3, { writeConcernError: { code: 64, errmsg: 'late' } }, 200],
    ['a conflict', 1, { errorCode: 112 }, 503],
    ['a lost transaction', 1, { errorCode: 251 }, 500],
    ['any other error', 1, { errorCode: 8 }, 500],
  ])('after %s in the commit, the status says what is stored', async (_title, times, data, status) => {
    const { db, insert } = open(name);
    const app = await serve(db, { save: () => insert(Number(context().query.id)).then(() => 'ok') });
    await failPoint('commitTransaction', times, data);
    await app.post('/save?id=1').expect(status);
    await app.post('/save?id=2').expect(200);
    expect(await stored()).toEqual(status === 200 ? [1, 2] : [2]);
  });

  test.each(['a step-down', 'a restart'])(
    '%s fails the request in hand, and the next succeeds',
    async (event) => {
      const { db, insert } = open(name);
      async function interrupted() {
        await insert(1);
        if (event === 'a restart') await server.stop().then(server.start);
        else await server.admin({ replSetStepDown: 1, force: true });
        await server.untilPrimary();
        return 'ok';
      }
      const app = await serve(db, { interrupted, save: () => insert(2).then(() => 'ok') });
      await app.post('/interrupted').expect(500);
      await app.post('/save').expect(200);
      expect(await stored()).toEqual([2]);
    },
  );

  test('a standalone server is refused at the first transaction, with the fix', async () => {
    const standalone = await launchMongodb({ standalone: true });
    onTestFinished(standalone.remove);
    const { db, insert } = open(name, {}, { url: standalone.url });
    await expect(db.run(() => insert(1))).rejects.toThrow('--replSet');
    await eventually(() => expect(db.stats().open).toBe(0));
  });

  test('an isolation level is refused wherever it is asked for', async () => {
    const isolation = 'serializable';
    expect(() => open(name, { isolation })).toThrow('isolation');
    const { db } = open(name);
    await expect(db.run(() => {}, { isolation })).rejects.toThrow("no 'isolation'");
    await expect(db.run(() => db.run(() => {}, { isolation }))).rejects.toThrow("no 'isolation'");
    const save = transactional(
      expose({ methods: ['POST'] }, () => 'ok'),
      { isolation },
    );
    await (await listen(appOf(routerOf({ save }, { hooks: [db] })))).post('/save').expect(500);
  });
});
