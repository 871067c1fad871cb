// The contract of every adapter: a run is all or nothing.
import { setTimeout as sleep } from 'node:timers/promises';
import { abort, context, expose, redirect, secure } from 'express-pecan';
import { startPlugins } from 'express-pecan/plugins';
import { describe, expect, onTestFinished, test } from 'vitest';
import { tempFolder } from '../support/files.js';
import { appOf, eventually, listen, routerOf, signal } from '../support/http.js';
import {
  IS_SERVER,
  NAMES,
  noneIsOpen,
  openDatabase,
  reports,
  ROUTES,
  serve,
  stored,
  useDatabase,
} from './contract.js';

useDatabase();

describe.each(NAMES)('%s', (name) => {
  async function open(options = {}) {
    const opened = await openDatabase(name, options);
    const transfer = (first, between = () => sleep(20)) =>
      opened.db.run(async () => {
        await opened.insert(first);
        await between();
        return opened.insert(first + 1);
      });
    return { ...opened, transfer };
  }
  const fail = () => Promise.reject(new Error('no funds'));

  describe.each(ROUTES)('on %s', (_kind, at) => {
    test('the commit waits for a run that was not awaited', async () => {
      const { db, transfer } = await open();
      const app = await serve(db, {
        hasty: () => {
          void transfer(1);
          return 'ok';
        },
      });
      await app.post(`${at}/hasty`).expect(200);
      expect(await stored()).toEqual([1, 2]);
    });

    test('a run that throws after a write fails the request, even if that is caught', async () => {
      const { db, transfer } = await open();
      const app = await serve(db, {
        caught: () => transfer(1, fail).catch(() => 'ok'),
        hasty: () => {
          transfer(1, () => sleep(20).then(fail)).catch(() => {});
          return 'ok';
        },
      });
      await app.post(`${at}/caught`).expect(500);
      await app.post(`${at}/hasty`).expect(500);
      expect(await stored()).toEqual([]);
      expect(reports.join()).toContain('PECAN_COMMIT_BLOCKED');
    });

    test('a run may throw if it only read, or if a savepoint around it is rolled back', async () => {
      const { db, library, insert, query, transfer } = await open();
      async function careful() {
        await insert(1);
        await db.run(() => query('select id from entries').then(fail)).catch(() => {});
        await db
          .run(() => query('/* a */ with one as (select 1 as id) select id from one').then(fail))
          .catch(() => {});
        await library.savepoint(db.current(), () => transfer(10, fail)).catch(() => {});
        await transfer(2);
        return 'ok';
      }
      await (await serve(db, { careful })).post(`${at}/careful`).expect(200);
      expect(await stored()).toEqual([1, 2, 3]);
    });

    test('an answer from inside a run is not kept waiting for it', async () => {
      const { db, insert } = await open();
      const answered = signal();
      const inside = () =>
        db.run(async () => {
          await insert(1);
          context().res.send('ok');
          return answered;
        });
      await (await serve(db, { inside })).post(`${at}/inside`).expect(200);
      answered.fire();
      expect(await stored()).toEqual([1]);
    });

    test("a run just after a GET's answer has a write transaction of its own", async () => {
      const { db, insert, query } = await open();
      const viewed = (id, answer) => async () => {
        await query('select 1 as one');
        context().res[answer]('ok');
        await db.run(() => insert(id));
        context().res.end();
      };
      const app = await serve(db, { sent: viewed(1, 'send'), written: viewed(2, 'write') });
      await app.get(`${at}/sent`).expect(200);
      await app.get(`${at}/written`).expect(200);
      await eventually(async () => expect(await stored()).toEqual([1, 2]));
    });

    test.runIf(IS_SERVER)(
      'a separate run outlives a rollback, and writes in a GET and after a 404',
      async () => {
        const { db, insert } = await open({ max: 2 });
        const audit = (id) => db.run(() => insert(id), { separate: true });
        const app = await serve(db, {
          refused: async () => {
            await insert(1);
            await audit(2);
            return abort(409);
          },
          read: () => audit(3).then(() => 'ok'),
          missing: () => {
            context().res.on('finish', () => audit(4));
            return abort(404);
          },
        });
        await app.post(`${at}/refused`).expect(409);
        await app.get(`${at}/read`).expect(200);
        await app.get(`${at}/missing`).expect(404);
        await eventually(async () => expect(await stored()).toEqual([2, 3, 4]));
      },
    );
  });

  test('a redirect from a run commits it', async () => {
    const { db, insert } = await open();
    const thank = (id) => () => db.run(() => insert(id).then(() => redirect('/thanks')));
    const root = {
      joined: expose({ methods: ['POST'] }, thank(1)),
      own: secure(
        expose({ methods: ['POST'] }, () => {}),
        thank(2),
      ),
    };
    const app = await listen(appOf(routerOf(root, { hooks: [db] })));
    await app.post('/joined').expect(302);
    await app.post('/own').expect(302);
    expect(await stored()).toEqual([1, 2]);
  });

  test.each(['get', 'post'])("a stream's runs are stored whole, in a %s on a pool of 1", async (verb) => {
    const { db, query, transfer } = await open();
    const streamOf = (start) =>
      async function* () {
        if (start) yield start;
        await transfer(Number(context().query.id));
        await transfer(100, fail).catch(() => {});
        yield ':done\n';
      };
    const root = {
      text: expose({ methods: ['GET', 'POST'] }, streamOf('begun')),
      events: expose({ contentType: 'text/event-stream', methods: ['GET', 'POST'] }, streamOf('')),
      used: expose({ methods: ['GET', 'POST'] }, () => query('select 1 as one').then(streamOf('begun'))),
    };
    const app = await listen(appOf(routerOf(root, { hooks: [db] })));
    for (const path of ['/text?id=1', '/events?id=3', '/used?id=5'])
      await app[verb](path).buffer().expect(200, /done/);
    expect(await stored()).toEqual([1, 2, 3, 4, 5, 6]);
    await noneIsOpen();
  });

  test("before a stream's first chunk, its run does not wait for the locks of its own request", async () => {
    const { db, insert, query } = await open({ max: 2 });
    async function* rest() {
      await db.run(() => query('update entries set id = 2 where id = 1'));
      yield 'done';
    }
    await (await serve(db, { save: () => insert(1).then(rest) })).post('/save').expect(200, 'done');
    expect(await stored()).toEqual([2]);
  });

  test("a write that fails before its stream's first chunk stores none of the stream's runs", async () => {
    const { db, transfer } = await open();
    // eslint-disable-next-line require-yield
    async function* refused() {
      await transfer(1);
      abort(422);
    }
    await (await serve(db, { refused })).post('/refused').expect(422);
    expect(await stored()).toEqual([]);
  });

  test('the runs of a worker that times out store nothing, and give their connections back', async () => {
    const { db, insert, transfer } = await open({ max: 2 });
    const attempts = [];
    const stalls = { slow: () => sleep(400), hung: () => new Promise(() => {}) };
    const plugins = await startPlugins({
      stateDir: tempFolder(),
      plugins: Object.entries(stalls).map(([kind, stall], at) => ({
        name: kind,
        timeout: 200,
        handle: () => {
          attempts.push(kind);
          return transfer(10 * attempts.length + 2 * at, stall);
        },
      })),
    });
    onTestFinished(() => plugins.stop());
    const app = await serve(db, { save: () => insert(1).then(() => 'ok') }, { more: [plugins.hook] });
    await app.post('/save').expect(200);
    await eventually(() => expect(attempts.length).toBeGreaterThan(1));
    await sleep(500);
    await plugins.stop();
    await noneIsOpen();
    await Promise.all([transfer(2), transfer(4)]);
    expect(await stored()).toEqual([1, 2, 3, 4, 5]);
  });
});
