// The contract of every adapter, on a real database: a request's outcome and what is stored agree.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import timeout from 'connect-timeout';
import {
  abort,
  afterCommit,
  context,
  errorDocuments,
  expose,
  hooks,
  RestController,
  transactional,
  uploads,
} from 'express-pecan';
import { startPlugins } from 'express-pecan/plugins';
import pg from 'pg';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { z } from 'zod';
import { tempFolder } from '../support/files.js';
import { appOf, eventually, listen, openRequest, routerOf, signal } from '../support/http.js';
import {
  ask,
  database,
  DATABASE,
  IS_MYSQL,
  IS_POSTGRES,
  IS_SERVER,
  NAMES,
  noneIsOpen,
  openDatabase,
  server,
  ROUTES,
  serve,
  stored,
  useDatabase,
} from './contract.js';

const ID = z.int();

function attempt(work) {
  try {
    return work();
  } catch (error) {
    return error.code;
  }
}

useDatabase();

describe.each(NAMES)('%s', (name) => {
  const open = (options = {}) => openDatabase(name, options);

  test.runIf(DATABASE === 'postgres')(
    "a connection is not opened in a request's context, which its callbacks would keep for good",
    async () => {
      const contexts = [];
      const { connect } = pg.Client.prototype;
      const spy = vi.spyOn(pg.Client.prototype, 'connect').mockImplementation(function (...args) {
        contexts.push(attempt(() => context().req.url));
        return connect.apply(this, args);
      });
      onTestFinished(() => spy.mockRestore());
      const { db, query } = await open({ max: 3 });
      const app = await serve(db, { slow: () => query('select 1 as one from pg_sleep(0.1)') });
      contexts.length = 0;
      await Promise.all([1, 2, 3].map(() => app.get('/slow').expect(200)));
      expect(new Set(contexts)).toEqual(new Set(['PECAN_NO_CONTEXT']));
    },
  );

  describe.each(ROUTES)('on %s', (_kind, at) => {
    test.each(['method', 'request'])(
      'a success is stored, and a failure and a GET are not (begin: %s)',
      async (begin) => {
        const { db, insert } = await open({ begin });
        const app = await serve(db, {
          good: () => insert(1).then(() => 'ok'),
          bad: () => insert(2).then(() => abort(409)),
          read: () => insert(3),
        });
        await app.post(`${at}/good`).expect(200);
        await app.post(`${at}/bad`).expect(409);
        await app.get(`${at}/read`).expect(500);
        expect(await stored()).toEqual([1]);
        await noneIsOpen();
      },
    );

    test('a timeout between a debit and a credit stores neither, even through a handle that was kept', async () => {
      const { db, library, insert } = await open();
      const [answered, tried] = [signal(), signal()];
      async function transfer() {
        const kept = db.current();
        await insert(1).catch(() => {});
        await answered;
        tried.fire(await Promise.allSettled([insert(2), library.insert(kept, 3)]));
      }
      const app = await serve(db, { transfer }, { first: [timeout(300)] });
      await app.post(`${at}/transfer`).expect(503);
      answered.fire();
      expect((await tried).map(({ status }) => status)).toEqual(['rejected', 'rejected']);
      expect(await stored()).toEqual([]);
    });

    test.each(['current()', 'a kept handle', 'a savepoint'])(
      'inserts through %s that go on after a throw store nothing',
      async (through) => {
        const { db, library, insert } = await open();
        const loops = [];
        async function loop(handleOf) {
          for (let id = 1; id <= 40; id++)
            await Promise.resolve()
              .then(() => library.insert(handleOf(), id))
              .catch(() => {});
        }
        const strays = {
          'current()': () => loop(() => db.current()),
          'a kept handle': () => ((kept) => loop(() => kept))(db.current()),
          'a savepoint': () => library.savepoint(db.current(), (inner) => loop(() => inner)),
        };
        let delay = 0;
        const stray = () => {
          loops.push(strays[through]());
          return Promise.all([
            loops.at(-1),
            (delay ? sleep(delay) : Promise.resolve()).then(() => abort(402)),
          ]);
        };
        const app = await serve(db, { stray, good: () => insert(100 + delay).then(() => 'ok') });
        for (; delay < 4; delay++)
          await Promise.all([app.post(`${at}/stray`).expect(402), app.post(`${at}/good`).expect(200)]);
        await Promise.allSettled(loops);
        expect(await stored()).toEqual([100, 101, 102, 103]);
        await noneIsOpen();
      },
    );

    test("work after the answer never runs in another request's transaction", async () => {
      const { db, library, insert } = await open();
      const [otherBegan, tried] = [signal(), signal()];
      async function eager() {
        const kept = db.current();
        context().res.sendStatus(202);
        await otherBegan;
        tried.fire(await Promise.allSettled([insert(1), library.insert(kept, 2)]));
      }
      const app = await serve(db, {
        eager,
        other: async () => {
          otherBegan.fire();
          await tried;
          return 'ok';
        },
      });
      await app.post(`${at}/eager`).expect(202);
      await app.post(`${at}/other`).expect(200);
      expect((await tried).map(({ status }) => status)).toEqual(['rejected', 'rejected']);
      expect(await stored()).toEqual([]);
    });

    test('a timeout while it waits for the pool leaves nothing open', async () => {
      const { db, insert, query } = await open();
      const [taken, free] = [signal(), signal()];
      const holder = db.run(async () => {
        await query('select 1 as one');
        taken.fire();
        return free;
      });
      await taken;
      const app = await serve(db, { save: () => insert(1).then(() => 'ok') }, { first: [timeout(300)] });
      await app.post(`${at}/save`).expect(503);
      free.fire();
      await holder;
      await db.run(() => insert(2));
      expect(await stored()).toEqual([2]);
      await noneIsOpen();
    });

    test('a failed statement that was caught undoes only itself, but on PostgreSQL that needs a savepoint', async () => {
      const { db, library, insert } = await open();
      const mailed = [];
      const twice = (again) => async () => {
        await insert(1);
        db.afterCommit(() => mailed.push('mail'));
        await again().catch(() => {});
        return 'ok';
      };
      const app = await serve(db, {
        caught: twice(() => insert(1)),
        saved: twice(() =>
          library.savepoint(db.current(), async (inner) => {
            await library.insert(inner, 2);
            return await library.insert(inner, 1);
          }),
        ),
      });
      await app.post(`${at}/caught`).expect(IS_POSTGRES ? 500 : 200);
      expect([await stored(), mailed.splice(0)]).toEqual(IS_POSTGRES ? [[], []] : [[1], ['mail']]);
      await ask('delete from entries');
      await app.post(`${at}/saved`).expect(200);
      expect([await stored(), mailed]).toEqual([[1], ['mail']]);
    });

    test('a failing statement that nobody awaits never makes a success that is not stored', async () => {
      const { db, library, insert } = await open();
      let [id, delay] = [0, 0];
      async function hasty() {
        const kept = db.current();
        await insert(++id);
        const again = async () => library.insert(kept, id);
        (delay ? sleep(delay) : Promise.resolve()).then(again).catch(() => {});
        context().res.sendStatus(201);
      }
      const app = await serve(db, { hasty });
      for (delay of [0, 0, 1, 1, 2, 3]) {
        const { status } = await app.post(`${at}/hasty`);
        expect((await stored()).includes(id), `${status}`).toBe(status === 201);
      }
    });

    test.each([402, 201])(
      'a savepoint that is still open at a %i stores all that the status says, or nothing',
      async (status) => {
        const { db, library, insert } = await open();
        let nested;
        async function hasty() {
          await insert(1);
          const began = signal();
          nested = library
            .savepoint(db.current(), async (inner) => {
              began.fire();
              await library.insert(inner, 2);
              return await library.insert(inner, 3);
            })
            .catch(() => {});
          await began;
          context().res.sendStatus(status);
        }
        const answer = await (await serve(db, { hasty })).post(`${at}/hasty`);
        await nested;
        await db.run(() => insert(4));
        expect((await stored()).filter((id) => answer.status >= 400 || id === 1 || id === 4)).toEqual(
          answer.status < 400 ? [1, 4] : [4],
        );
        await noneIsOpen();
      },
    );

    test.runIf(!IS_MYSQL)(
      'a deferred constraint fails the commit, and the connection serves on',
      async () => {
        const { db, insert, query } = await open();
        const app = await serve(db, {
          orphan: async () => {
            await insert(1);
            await query('insert into children values (-1)');
            context().res.cookie('a', '1');
            return 'ok';
          },
          good: () => insert(2).then(() => 'ok'),
        });
        expect((await app.post(`${at}/orphan`).expect(500)).headers['set-cookie']).toBeUndefined();
        await app.post(`${at}/good`).expect(200);
        expect(await stored()).toEqual([2]);
      },
    );
  });

  test.runIf(DATABASE === 'postgres')(
    'a serialization failure at the commit can be answered as a 409',
    async () => {
      const { db, insert, query } = await open({ max: 2 });
      const [hasRead, hasWritten, firstIsDone] = [[signal(), signal()], [signal(), signal()], signal()];
      const skew = (turn) => async () => {
        await query('set transaction isolation level serializable');
        await query('select id from entries');
        hasRead[turn].fire();
        await Promise.all(hasRead);
        await insert(turn);
        hasWritten[turn].fire();
        await Promise.all([...hasWritten, turn === 1 && firstIsDone]);
        return 'ok';
      };
      const conflict = {
        onError: (_state, error) =>
          /40001|TransactionWriteConflict/.test(inspect(error, { depth: 5 })) && abort(409),
      };
      const app = await serve(db, { first: skew(0), second: skew(1) }, { more: [conflict] });
      await Promise.all([
        app.post('/first').expect(200).then(firstIsDone.fire),
        app.post('/second').expect(409),
      ]);
      expect(await stored()).toEqual([0]);
    },
  );

  test.runIf(IS_POSTGRES)('a _snapshot whose SQL fails is a 500, with no action and no event', async () => {
    const { db, insert, query } = await open();
    const seen = [];
    const worker = { name: 'recorder', handle: ({ resourceId }) => void seen.push(`event ${resourceId}`) };
    const plugins = await startPlugins({
      plugins: [worker],
      stateDir: tempFolder(),
    });
    onTestFinished(() => plugins.stop());
    const entries = Object.assign(new RestController(), {
      post: afterCommit(
        expose('json', { args: [{ id: ID }] }, (id) => insert(id).then(() => ({ id }))),
        ({ args }) => seen.push(`action ${args}`),
      ),
      _snapshot: (id) => query(id === '1' ? 'select * from missing' : 'select 1 as one'),
    });
    const app = await listen(appOf(routerOf({ entries }, { hooks: [db, plugins.hook] })));
    await app.post('/entries').send({ id: 1 }).expect(500);
    await app.post('/entries').send({ id: 2 }).expect(200);
    await eventually(() => expect(seen).toEqual(['action 2', 'event 2']));
    expect(await stored()).toEqual([2]);
  });

  test.runIf(DATABASE === 'postgres')(
    "a rollback that times out does not leave its insert for the next request's commit",
    async () => {
      const { db, insert, query } = await open({ query_timeout: 250 });
      const app = await serve(db, {
        slow: () => insert(1).then(() => query('select 1 as one from pg_sleep(1.2)')),
        good: () => insert(2).then(() => 'ok'),
      });
      await app.post('/slow').expect(500);
      await eventually(async () =>
        expect(await ask("select 1 from pg_stat_activity where wait_event = 'PgSleep'")).toEqual([]),
      );
      await app.post('/good').expect(200);
      expect(await stored()).toEqual([2]);
      await noneIsOpen();
    },
  );

  test.runIf(IS_SERVER)(
    'a connection that breaks in a run fails it with the reason, and is replaced',
    async () => {
      const { db, insert, query } = await open();
      await expect(db.run(() => query(database.killSelf).catch(() => {}))).rejects.not.toBeInstanceOf(
        TypeError,
      );
      await eventually(() => db.run(() => insert(1)));
      expect(await stored()).toEqual([1]);
    },
  );

  test('50 stalled uploads and 50 open event streams delay nobody on a pool of 2', async () => {
    const { db, insert, query } = await open({ max: 2 });
    let arrived = 0;
    const root = {
      save: expose({ args: [{ id: ID }], use: [uploads()], methods: ['POST'] }, insert),
      events: expose({ contentType: 'text/event-stream' }, async () => {
        await query('select 1 as one');
        return (async function* () {
          yield await once(context().signal, 'abort');
        })();
      }),
    };
    const host = appOf(hooks([db, { onRoute: () => void arrived++ }]), routerOf(root));
    const app = await listen(host.post('/plain', uploads(), (_req, res) => res.end()));
    const stalls = [
      ['/save', 'application/json', '{'],
      ['/save', 'multipart/form-data; boundary=b', '--b\r\n'],
      ['/plain', 'multipart/form-data; boundary=b', '--b\r\n'],
    ];
    for (let count = 0; count < 50; count++) {
      const [path, type, start] = stalls[count % stalls.length];
      await openRequest(app, [`POST ${path}`, `Content-Type: ${type}`, 'Content-Length: 999'], start);
      await once(await openRequest(app, 'GET /events'), 'data');
    }
    await eventually(() => expect(arrived).toBe(100));
    await noneIsOpen();
    await app.post('/save').send({ id: 1 }).expect(204);
    expect(await stored()).toEqual([1]);
  });

  test.runIf(IS_SERVER)(
    'a restart fails the request in hand, leaves /health and the error pages up, and is recovered from',
    async () => {
      const { db, insert, query } = await open({ max: 2 });
      await Promise.all([1, 2].map(() => db.run(() => query(database.sleep(0.05)))));
      const [half, down] = [signal(), signal()];
      const root = {
        interrupted: expose({ methods: ['POST'] }, async () => {
          await insert(1);
          half.fire();
          await down;
          return 'ok';
        }),
        save: expose({ methods: ['POST'] }, () => insert(2)),
        health: transactional(
          expose(() => 'up'),
          false,
        ),
        page: expose((status) => `page ${status}`),
      };
      const app = await listen(
        appOf(errorDocuments({ 404: '/page/404', 500: '/page/500' }), hooks([db]), routerOf(root)),
      );
      const interrupted = app.post('/interrupted').then((answer) => answer);
      await half;
      await server.stop();
      try {
        down.fire();
        expect(await interrupted).toMatchObject({ status: 500, text: 'page 500' });
        await app.post('/save').expect(500, 'page 500');
        await app.get('/missing').expect(404, 'page 404');
        await app.get('/health').expect(200, 'up');
      } finally {
        await server.start();
      }
      await app.post('/save').expect(204);
      expect(await stored()).toEqual([2]);
    },
  );
});
