// The contract of every adapter under load and failure: clients that leave, connections that die, and conflicts.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import { context, expose, hooks, onReport, secure, transactional, transactionsFor } from 'express-pecan';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { appOf, eventually, listen, openRequest, routerOf, signal } from '../support/http.js';
import { startRelay } from '../support/relay.js';
import { ask, idOfRequest, IS_POSTGRES, NAMES, noneIsOpen, openDatabase, openLibrary } from './contract.js';
import { reports, ROUTES, serve, server, stored, useDatabase } from './contract.js';

useDatabase();
beforeAll(async () => {
  await ask('create table accounts (id int primary key, balance int)');
  await ask('insert into accounts values (1, 100), (2, 100)');
});

const touch = (id) => `update accounts set balance = balance + 0 where id = ${id}`;

/** Takes every turn of a pool of 4, until the returned function is called. */
async function fillPool({ db, query }) {
  const free = signal();
  const holders = [1, 2, 3].map(() => db.run(() => query('select 1 as one').then(() => free)));
  await eventually(() => expect(db.stats().open).toBe(3));
  return () => {
    free.fire();
    return Promise.all(holders);
  };
}

/** The hook is made before the library's first statement, as in an application. */
async function openBehindRelay(name, max) {
  const relay = await startRelay(server);
  const library = await openLibrary(name, { url: relay.url, max });
  // This runs first, so that a library need not wait for a silent connection to close.
  onTestFinished(relay.close);
  const db = transactionsFor[name](library.db, library.settings);
  return { relay, library, db, insert: async (id) => void (await library.insert(db.current(), id)) };
}

describe.each(NAMES)('%s', (name) => {
  test('clients that leave the queue take no connection, and cause no report and no unhandled rejection', async () => {
    const opened = await openDatabase(name, { max: 4 });
    const { db, insert, query } = opened;
    const save = () => insert(idOfRequest()).then(() => 'ok');
    const signedIn = () => db.run(() => query('select 1 as one'));
    const root = {
      save: expose({ methods: ['POST'] }, save),
      checked: secure(
        expose({ methods: ['POST'] }, () => save()),
        signedIn,
      ),
    };
    const host = appOf(hooks([db]), routerOf(root));
    // On Express 4, nothing of its own catches what this route throws.
    host.post('/plain', async (_req, res) => res.send(await save()));
    host.post('/two', async (_req, res) => {
      const [first, second] = [save(), save()];
      res.send((await first) + (await second));
    });
    host.post('/later', async (_req, res) => {
      const [first, second] = [save(), once(res, 'close').then(() => sleep(300).then(save))];
      res.send((await first) + (await second));
    });
    host.use('/middleware', async (_req, res) => res.send(await signedIn()));
    const app = await listen(host);
    const free = await fillPool(opened);

    const paths = ['/save', '/checked', '/plain', '/two', '/later', '/middleware'].flatMap((path) =>
      Array(5).fill(path),
    );
    const sockets = await Promise.all(paths.map((path, id) => openRequest(app, `POST ${path}?id=${id}`)));
    await eventually(() => expect(db.stats()).toMatchObject({ open: 3, waiting: 30 }));
    const steady = app.post('/save?id=100').then(({ status }) => status);
    await eventually(() => expect(db.stats().waiting).toBe(31));
    expect(db.stats().longestWait).toBeGreaterThan(0);
    for (const socket of sockets) socket.destroy();
    await eventually(() => expect(db.stats().waiting).toBe(1));
    await sleep(500);

    await free();
    expect([await steady, await stored(), reports]).toEqual([200, [100], []]);
    expect(db.stats()).toEqual({
      open: 0,
      waiting: 0,
      longestWait: 0,
      committed: 4,
      rolledBack: 0,
      conflicts: 0,
      retries: 0,
    });
  });

  test('a separate run is stored though its client leaves while it waits', async () => {
    const { db, insert, query } = await openDatabase(name, { max: 1 });
    const free = signal();
    const holder = db.run(() => query('select 1 as one').then(() => free));
    await eventually(() => expect(db.stats().open).toBe(1));
    let request;
    function audit() {
      request = context().req;
      return db.run(() => insert(1), { separate: true });
    }
    const app = await listen(
      appOf(
        routerOf({
          audit: secure(
            expose(() => 'ok'),
            audit,
          ),
        }),
      ),
    );
    const socket = await openRequest(app, 'GET /audit');
    await eventually(() => expect(db.stats().waiting).toBe(1));
    socket.destroy();
    await eventually(() => expect(request.socket.destroyed && db.stats().longestWait > 200).toBe(true));
    free.fire();
    await holder;
    await eventually(async () => expect(await stored()).toEqual([1]));
  });

  test.each([200, 500])(
    "a middleware's run that is not awaited is stored after a %i, though the connection has closed",
    async (status) => {
      const opened = await openDatabase(name, { max: 4 });
      const { db, insert } = opened;
      const host = appOf(hooks([db]), (_req, _res, next) => {
        void db.run(() => insert(1));
        next();
      });
      const answer = () => void context().res.sendStatus(status);
      // Prisma takes a connection even for a route with no statement, and the pool will be full.
      if (name === 'prisma') host.use(routerOf({ index: transactional(expose(answer), false) }));
      else host.get('/', answer);
      const free = await fillPool(opened);
      await (await listen(host)).get('/').set('Connection', 'close').expect(status);
      await eventually(() => expect(db.stats().longestWait).toBeGreaterThan(200));
      await free();
      await eventually(async () => expect(await stored()).toEqual([1]));
    },
  );

  test('a wait that times out is a 503 with Retry-After, and is reported once', async () => {
    const opened = await openDatabase(name, { max: 4, settings: { connectTimeout: 500 } });
    const seen = [];
    const app = await serve(opened.db, { save: () => opened.insert(1) });
    const free = await fillPool(opened);
    onTestFinished(onReport((error) => seen.push(error.code)));
    await app.post('/save').expect(503).expect('Retry-After', '1');
    await free();
    expect(seen).toEqual(['PECAN_NO_CONNECTION']);
  });

  // Kysely hides its connections to MySQL, so none can be closed.
  test.skipIf(name === 'kysely' && !IS_POSTGRES)(
    'after a silent failover, requests that time out free the pool',
    async () => {
      const { relay, db, insert } = await openBehindRelay(name, 1);
      const timeout = (req, _res, next) => {
        if (req.query.id === '2')
          setTimeout(next, 200, Object.assign(new Error('Too slow'), { status: 503 }));
        next();
      };
      const save = expose({ methods: ['POST'], use: [timeout] }, () => insert(idOfRequest()));
      const app = await listen(appOf(routerOf({ save }, { hooks: [db] })));
      await app.post('/save?id=1').expect(204);
      relay.silence();
      await app.post('/save?id=2').expect(503);
      await eventually(() => expect(db.stats()).toMatchObject({ open: 0, waiting: 0 }));
      await app.post('/save?id=3').expect(204);
      expect(await stored()).toEqual([1, 3]);
      await eventually(() => expect(db.stats()).toMatchObject({ open: 0, waiting: 0 }));
    },
  );

  test.runIf(IS_POSTGRES)(
    'a connection that is ended as it opens fails one request, and not the process',
    async () => {
      const { relay, db, library, insert } = await openBehindRelay(name, 2);
      const app = await serve(db, { save: () => insert(idOfRequest()).then(() => 'ok') });
      // Some libraries have a connection already, which this run keeps busy.
      const free = signal();
      const holder = db.run((handle) => library.query(handle, 'select 1 as one').then(() => free));
      await eventually(() => expect(relay.answers()).toBeGreaterThan(1));
      await new Promise((done) => setTimeout(done, 300));
      relay.endNextAsItOpens();
      const { status } = await app.post('/save?id=1');
      await app.post('/save?id=2').expect(200);
      free.fire();
      await holder;
      // A pool that notices in time opens another connection.
      expect([
        [500, [2]],
        [200, [1, 2]],
      ]).toContainEqual([status, await stored()]);
    },
  );

  describe.each(ROUTES)('on %s', (_kind, at) => {
    test.each([
      ['thrown', (statement) => statement],
      ['caught', (statement) => statement.catch(() => {})],
    ])(
      "a deadlock that is %s is a 503 with Retry-After, and hooks get the library's error",
      async (_how, handle) => {
        const { db, query } = await openDatabase(name, { max: 3 });
        const locked = [signal(), signal()];
        async function transfer() {
          const own = idOfRequest();
          if (IS_POSTGRES) await query("select set_config('deadlock_timeout', '20ms', true)");
          await query(touch(own + 1));
          locked[own].fire();
          await locked[1 - own];
          await handle(query(touch(2 - own)));
          return 'ok';
        }
        const seen = [];
        const app = await serve(
          db,
          { transfer },
          { more: [{ onError: (_state, error) => void seen.push(error) }] },
        );
        const answers = await Promise.all([0, 1].map((id) => app.post(`${at}/transfer?id=${id}`)));
        expect(answers.map(({ status, headers }) => `${status} ${headers['retry-after']}`).sort()).toEqual([
          '200 undefined',
          '503 1',
        ]);
        expect(inspect(seen, { depth: 6 })).toMatch(/deadlock/i);
        expect([db.stats(), reports]).toMatchObject([{ committed: 1, rolledBack: 1, conflicts: 1 }, []]);
        await noneIsOpen();
      },
    );
  });

  test.runIf(IS_POSTGRES)('a serialization failure at the commit is a 503 too', async () => {
    const { db, insert, query } = await openDatabase(name, {
      max: 3,
      settings: { isolation: 'serializable' },
    });
    const [wrote, mayCommit] = [
      [signal(), signal()],
      [signal(), signal()],
    ];
    async function addIfEmpty() {
      const own = idOfRequest();
      await query('select count(*)::int from entries');
      await insert(own);
      wrote[own].fire();
      await mayCommit[own];
      return 'ok';
    }
    const app = await serve(db, { addIfEmpty });
    const answers = [0, 1].map((id) => app.post(`/addIfEmpty?id=${id}`).then((answer) => answer));
    await Promise.all(wrote);
    mayCommit[0].fire();
    expect((await answers[0]).status).toBe(200);
    mayCommit[1].fire();
    expect(await answers[1]).toMatchObject({ status: 503, headers: { 'retry-after': '1' } });
    expect([await stored(), reports, db.stats().conflicts]).toEqual([[0], [], 1]);
  });

  test('isOpen says whether current() would give a transaction', async () => {
    const { db } = await openDatabase(name);
    const seen = [db.isOpen];
    function look() {
      seen.push(db.isOpen);
      db.afterCommit(() => seen.push(db.isOpen));
      return 'ok';
    }
    await (await serve(db, { look })).post('/look').expect(200);
    await db.run(() => seen.push(db.isOpen));
    expect(seen).toEqual([false, true, false, true]);
  });
});

test('a method that hangs loses its connection 30 s after its client has left, and stores nothing', async () => {
  const mayGoOn = signal();
  const published = [];
  await Promise.all(
    NAMES.map(async (name, id) => {
      const { db, insert } = await openBehindRelay(name, 1);
      const wrote = signal();
      async function hang() {
        await insert(id);
        db.afterCommit(() => published.push(id));
        wrote.fire();
        await mayGoOn;
        return 'ok';
      }
      const socket = await openRequest(await serve(db, { hang }), 'POST /hang');
      await wrote;
      socket.destroy();
      await eventually(() => expect(db.stats()).toMatchObject({ open: 0, rolledBack: 1 }), 40_000);
      await db.run(() => insert(100 + id));
    }),
  );
  mayGoOn.fire();
  await noneIsOpen();
  expect([await stored(), published]).toEqual([NAMES.map((_name, id) => 100 + id), []]);
});
