// The contract of every adapter: reads, onBegin and isolation.
import { abort, context, expose, RestController, transactional, transactionsFor } from 'express-pecan';
import { startPlugins } from 'express-pecan/plugins';
import { beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { tempFolder } from '../support/files.js';
import { appOf, listen, routerOf, thrownBy } from '../support/http.js';
import {
  ask,
  database,
  IS_MYSQL,
  server,
  NAMES,
  noneIsOpen,
  openDatabase,
  openLibrary,
  ROUTES,
  serve,
  stored,
  useDatabase,
} from './contract.js';

useDatabase();
beforeAll(() => ask('create database replica'));

describe.each(NAMES)('%s', (name) => {
  async function open(options = {}) {
    const opened = await openDatabase(name, options);
    return { ...opened, setting: async (key) => (await opened.query(database.show[key]))[0].value };
  }
  const mount = (db, root, ...more) => listen(appOf(routerOf(root, { hooks: [db, ...more] })));

  describe('reads', () => {
    test.each(ROUTES)(
      'a GET on %s makes its one statement and no other, and a POST still has a transaction',
      async (_kind, at) => {
        const { db, insert, query } = await open({ settings: ({ db }) => ({ reads: db }) });
        const app = await serve(db, {
          read: () => query("select 'a' as one"),
          bad: () => insert(1).then(() => abort(409)),
          run: () => db.run(() => insert(2)).then(() => 'ok'),
        });
        await app.get(`${at}/read`);
        const sent = vi.spyOn(...database.sender);
        onTestFinished(() => sent.mockRestore());
        await app.get(`${at}/read`).expect(200, [{ one: 'a' }]);
        // On MariaDB, Prisma has a driver of its own.
        if (!IS_MYSQL || name !== 'prisma') expect(sent).toHaveBeenCalledTimes(1);
        await app.post(`${at}/bad`).expect(409);
        await app.get(`${at}/run`).expect(200);
        expect(await stored()).toEqual([2]);
      },
    );

    test.skipIf(name === 'sequelize').each(['method', 'request'])(
      'a replica serves only what is not transactional (begin: %s)',
      async (begin) => {
        const replica = await openLibrary(name, { url: server.url.replace(/\w+$/, 'replica') });
        const { db, setting } = await open({
          begin,
          settings: { reads: replica.db },
        });
        const primary = server.url.split('/').at(-1);
        const where = () => expose({ methods: ['GET', 'POST'] }, () => setting('database'));
        const app = await mount(db, { where: where(), marked: transactional(where()) });
        await app.get('/where').expect(200, 'replica');
        await app.post('/where').expect(200, primary);
        await app.get('/marked').expect(200, primary);
      },
    );

    test('it is refused with onBegin, and for what is no database', async () => {
      const { db } = await openLibrary(name);
      for (const options of [{ reads: db, onBegin() {} }, { reads: {} }, { reads: true }])
        expect(thrownBy(() => transactionsFor[name](db, options)).code).toBe('PECAN_INVALID_OPTION');
    });
  });

  describe('onBegin', () => {
    test("it runs first in every transaction, a stream's and a separate one too, for its own request", async () => {
      const settings = ({ query }) => ({
        async onBegin(handle, { write }) {
          await query(handle, 'select 1 as one');
          await query(db.current(), database.setTenant(`${context().query.tenant} ${write}`));
        },
      });
      const { db, setting } = await open({ max: 4, settings });
      const tenant = () => setting('tenant');
      async function* later(first) {
        yield first.join();
        yield `,${await db.run(tenant)}`;
      }
      const app = await serve(db, {
        all: () => Promise.all([tenant(), tenant(), db.run(tenant, { separate: true })]).then(later),
      });
      await Promise.all(
        Array.from({ length: 20 }, (_, id) =>
          app.get(`/all?tenant=${id}`).expect(200, `${id} false,${id} false,${id} true,${id} true`),
        ),
      );
      await noneIsOpen();
    });

    test.each(ROUTES)(
      'if it throws on %s, no statement runs and its error is the answer',
      async (_kind, at) => {
        const onBegin = () => context().query.tenant ?? abort(403, 'No tenant');
        const { db, insert } = await open({ settings: { onBegin } });
        const app = await serve(db, {
          save: () => insert(1).then(() => 'ok'),
          caught: () => insert(2).catch(() => 'ok'),
        });
        expect((await app.post(`${at}/save`).expect(403)).text).not.toMatch(/insert/i);
        await app.post(`${at}/caught`).expect(403);
        expect(await stored()).toEqual([]);
        await noneIsOpen();
        await app.post(`${at}/save?tenant=1`).expect(200);
      },
    );
  });

  describe('isolation', () => {
    test.each(['method', 'request'])(
      "a method's level and a run's replace the adapter's (begin: %s)",
      async (begin) => {
        const { db, setting } = await open({ begin, max: 2, settings: { isolation: 'repeatable read' } });
        const level = () => setting('level');
        const app = await mount(db, {
          usual: expose({ methods: ['GET', 'POST'] }, level),
          marked: transactional(
            expose({ methods: ['GET', 'POST'] }, () => level()),
            { isolation: 'serializable' },
          ),
          first: expose({ methods: ['GET', 'POST'] }, () => db.run(level, { isolation: 'serializable' })),
          weaker: expose({ methods: ['GET', 'POST'] }, () =>
            level().then(() => db.run(level, { isolation: 'read committed' })),
          ),
          separate: expose({ methods: ['GET', 'POST'] }, () =>
            level().then(() => db.run(level, { separate: true, isolation: 'read committed' })),
          ),
          late: expose({ methods: ['GET', 'POST'] }, () =>
            level().then(() => db.run(level, { isolation: 'serializable' }).catch(({ message }) => message)),
          ),
        });
        for (const verb of ['get', 'post']) {
          await app[verb]('/usual').expect(200, 'repeatable read');
          await app[verb]('/marked').expect(200, 'serializable');
          await app[verb]('/first').expect(200, 'serializable');
          await app[verb]('/weaker').expect(200, 'repeatable read');
          await app[verb]('/separate').expect(200, 'read committed');
          await app[verb]('/late').expect(200, /too late/);
        }
      },
    );

    test('it holds though _snapshot and onBegin make the first statements', async () => {
      const settings = ({ query }) => ({ onBegin: (handle) => query(handle, 'select 1 as one') });
      const { db, query, setting } = await open({ settings });
      const plugins = await startPlugins({
        plugins: [{ name: 'idle', handle() {} }],
        stateDir: tempFolder(),
      });
      onTestFinished(() => plugins.stop());
      const entries = Object.assign(new RestController(), {
        put: transactional(
          expose((_id) => setting('level')),
          { isolation: 'serializable' },
        ),
        _snapshot: () => query('select 1 as one'),
      });
      await (await mount(db, { entries }, plugins.hook)).put('/entries/1').expect(200, 'serializable');
    });
  });
});
