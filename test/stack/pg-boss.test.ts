// pg-boss 12 needs Node 22.12, so this runs with the databases, on Node 24.
import { join } from 'node:path';
import { PGlite } from '@electric-sql/pglite';
import { abort, onReport, TransactionHook, transactionsFor } from 'express-pecan';
import { defineCron, defineWorker, emit, startPlugins } from 'express-pecan/plugins';
import pg from 'pg';
import { fromPglite, PgBoss } from 'pg-boss';
import { describe, expect, onTestFinished, test } from 'vitest';
import { backendContract, everySecond, recorder, started, writer } from '../plugins/contract.js';
import { settingsContract } from '../plugins/settings-contract.js';
import { startRedis } from '../services/servers.js';
import { ROOT, tempFolder } from '../support/files.js';
import { captureReports, captureWarnings, eventually, signal } from '../support/http.js';
import {
  ask,
  HUNDRED,
  idOfRequest,
  NAMES,
  openDatabase,
  serve,
  server,
  stored,
  useDatabase,
} from './contract.js';

let schemas = 0;

useDatabase();

function newBoss(options = { connectionString: server.url, schema: `boss${++schemas}`, max: 4 }) {
  const boss = new PgBoss(options);
  onTestFinished(() => boss.stop({ graceful: false }));
  return boss;
}

/** No folder can be made below a file. */
function fresh(db = undefined) {
  const pool = new pg.Pool({ connectionString: server.url });
  onTestFinished(() => pool.end());
  return {
    stateDir: join(ROOT, 'package.json/state'),
    pgBoss: { boss: newBoss(), db: db ?? transactionsFor.pg(pool) },
  };
}

backendContract(fresh);
settingsContract(fresh);

describe.each(NAMES)('%s', (name) => {
  test('each stored row has one event, and no other has any, with retry and a commit that fails', async () => {
    const { db, insert, query } = await openDatabase(name, {
      max: 5,
      settings: { isolation: 'serializable', retry: true },
    });
    const seen = [];
    const worker = defineWorker({ name: 'w', events: ['saved'], handle: ({ data }) => seen.push(data) });
    const { hook } = await started({ ...fresh(db), plugins: [worker] });
    async function save(id = idOfRequest()) {
      await query('select count(*)::int from entries');
      await insert(id);
      emit('saved', id);
      if (id % 5 === 1) abort(409);
      if (id % 5 === 2) await query('insert into children values (-1)');
      return 'ok';
    }
    const app = await serve(db, { save }, { more: [hook] });
    const ids = HUNDRED.slice(0, 20);
    await Promise.allSettled(
      ids.map((id) => (id < 10 ? app.post(`/save?id=${id}`) : db.run(() => save(id)))),
    );
    expect(await stored()).toEqual(ids.filter((id) => ![1, 2].includes(id % 5)));
    await app.post('/plain/save?id=20').expect(200);
    await eventually(async () => expect(seen.toSorted((a, b) => a - b)).toEqual(await stored()));
  });
});

test('PGlite, with its one connection, serves both the application and pg-boss', async () => {
  const pglite = new PGlite();
  onTestFinished(() => pglite.close());
  const [db, worker] = [transactionsFor.pglite(pglite), recorder()];
  const boss = newBoss({ db: fromPglite(pglite), backend: 'pglite' });
  const { hook } = await started({ pgBoss: { boss, db }, plugins: [worker] });
  const app = await serve(
    db,
    {
      save: () =>
        db
          .current()
          .query('select 1')
          .then(() => emit('saved')),
    },
    { more: [hook] },
  );
  await Promise.all([1, 2, 3].map(() => app.post('/save').expect(204)));
  await app.get('/save').expect(204);
  await eventually(() => expect(worker.events).toHaveLength(7));
});

test('a write whose event cannot be inserted is not stored', async () => {
  const { db, insert } = await openDatabase('pg');
  const { hook } = await started({ ...fresh(db), plugins: [recorder()] });
  await ask(`alter table boss${schemas}.job add check (name not like '%recorder')`);
  const app = await serve(db, { save: () => insert(1).then(() => 'ok') }, { more: [hook] });
  await app.post('/save').expect(500);
  await expect(db.run(() => insert(2).then(() => emit('saved')))).rejects.toThrow('check constraint');
  expect(await stored()).toEqual([]);
});

test("a write through another hook than pgBoss's is warned of, once", async () => {
  const [{ db, insert }, warnings, worker] = [await openDatabase('pg'), captureWarnings(), recorder()];
  const { hook } = await started({ ...fresh(), plugins: [worker] });
  const app = await serve(db, { save: () => insert(1).then(() => 'ok') }, { more: [hook] });
  await app.post('/save').expect(200);
  expect(warnings).toEqual([expect.stringContaining("not that of pgBoss's 'db'")]);
  await db.run(() => emit('saved'));
  await eventually(() => expect(worker.events).toHaveLength(2));
  expect(warnings).toHaveLength(1);
});

test('a tick that PostgreSQL refused is asked for again, if the plugin has attempts', async () => {
  const reports = captureReports();
  const due = new Date(Date.now() + 3000);
  const interval = `${due.getSeconds()} ${due.getMinutes()} * * * *`;
  const ran = signal();
  const store = fresh();
  await store.pgBoss.boss.start();
  await ask(`alter table boss${schemas}.job add constraint down check (name not like '%cron%')`);
  await started({ ...store, plugins: [defineCron({ name: 'bill', interval, attempts: 2, run: ran.fire })] });
  await eventually(() => expect(reports.join()).toContain('cannot be run'));
  await ask(`alter table boss${schemas}.job drop constraint down`);
  expect(await ran).toEqual(new Date(0));
});

test("the report of a lost connection leaves out pg's client", async () => {
  const errors = [];
  onTestFinished(onReport((error) => errors.push(error)));
  const boss = newBoss({ connectionString: server.url, schema: `boss${++schemas}`, application_name: 'cut' });
  await started({ pgBoss: { boss, db: (await openDatabase('pg')).db }, plugins: [recorder()] });
  await ask("select pg_terminate_backend(pid) from pg_stat_activity where application_name = 'cut'");
  await eventually(() => expect(errors.length).toBeGreaterThan(0));
  expect(errors.filter((error) => error.client)).toEqual([]);
});

test('events wait for the first worker, and a worker has no job for an event that it does not want', async () => {
  const [store, early] = [fresh(), recorder()];
  const write = await writer(await started(store));
  await write(1);
  await started({ ...store, plugins: [early] });
  await eventually(() => expect(early.events).toHaveLength(1));
  await (
    await started({ ...store, plugins: [defineWorker({ name: 'picky', events: ['paid'], handle() {} })] })
  ).stop();
  await write(2);
  await store.pgBoss.db.run(() => emit('paid'));
  expect(await store.pgBoss.boss.findJobs('pecan/events/picky')).toHaveLength(1);
});

test.each(['files', 'Redis'])(
  'an app that moves from %s keeps its windows, and hears of its events',
  async (kind) => {
    const warnings = captureWarnings();
    const former = { stateDir: tempFolder(), redis: kind === 'Redis' ? await startRedis() : undefined };
    const windows = [];
    const ticker = everySecond((start, end) => windows.push([+start, +end]));
    const config = { notifications: { workers: false } };
    await (await started({ ...former, plugins: [recorder()] })).stop();
    const before = await started({ ...former, plugins: [ticker], config });
    await (
      await writer(before)
    )(1);
    await eventually(() => expect(windows).not.toEqual([]));
    await before.stop();
    const [, end] = windows.splice(0).at(-1);

    const store = fresh();
    await (
      await started({ ...store, ...former, plugins: [{ ...ticker, interval: () => '0 0 1 1 *' }] })
    ).stop();
    expect(warnings).toEqual([expect.stringMatching(/PECAN_EVENTS_LEFT.*1 waiting and 0 failed.*recorder/)]);
    await started({ ...store, plugins: [ticker] });
    await eventually(() => expect(windows[0]?.[0]).toBe(end));
  },
);

test("version 1's jobs open", async () => {
  const store = fresh();
  const { boss } = store.pgBoss;
  await boss.start();
  const { default: sample } = await import('../plugins/fixtures/pg-boss-v1.json', { with: { type: 'json' } });
  for (const [queue, jobs] of Object.entries(sample)) {
    await boss.createQueue(queue);
    await boss.insert(queue, jobs);
  }
  const [worker, starts] = [recorder(), []];
  await started({ ...store, plugins: [worker, everySecond((start) => starts.push(start.toISOString()))] });
  await eventually(() => expect([worker.events.length, starts[0]]).toEqual([1, '2023-11-14T22:13:20.000Z']));
  expect(worker.events[0]).toMatchObject({ name: 'invoice.paid', data: { id: 7 }, requestId: 'r1' });
  await store.pgBoss.db.run(() => emit('invoice.paid'));
  expect(await boss.findJobs('pecan/events/mailer')).toHaveLength(1);
});

test('mistakes are named at start-up', async () => {
  const { boss, db } = fresh().pgBoss;
  const own = new TransactionHook({ transaction: (work) => work() });
  await expect(startPlugins({ pgBoss: { boss, db: own } })).rejects.toThrow('on PostgreSQL');
  await expect(startPlugins({ pgBoss: { boss: {}, db } })).rejects.toThrow('12.40');
  const config = { notifications: { publish() {} } };
  await expect(startPlugins({ pgBoss: { boss, db }, config })).rejects.toThrow('Remove one');
});
