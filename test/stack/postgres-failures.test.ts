// What the application is told when a connection breaks, and what single libraries need.
import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import { abort, expose, onReport, transactionsFor } from 'express-pecan';
import knex from 'knex';
import pg from 'pg';
import { Sequelize } from 'sequelize';
import { describe, expect, onTestFinished, test } from 'vitest';
import { checkTypes, EXAMPLES, runExample } from '../support/docs.js';
import { eventually, serveTree, thrownBy } from '../support/http.js';
import { ask, database, HUNDRED, idOfRequest, openDatabase, reports, ROUTES } from './contract.js';
import { serve, server, statusesOf, stored, useDatabase } from './contract.js';
import { checkStore } from './store.js';

useDatabase();

describe.each(['pg', 'drizzle', 'knex', 'sequelize', 'typeorm'])('%s', (name) => {
  test("a connection that ends before the commit is reported with the server's reason", async () => {
    const { db, insert } = await openDatabase(name);
    async function save() {
      await insert(1);
      await database.killOthers(server);
      await sleep(100);
      return 'ok';
    }
    await (await serve(db, { save })).post('/save').expect(500);
    expect(reports.find((report) => report.includes('a commit failed'))).toMatch(
      /nothing was stored: terminating connection/,
    );
  });

  test('one that ends during the commit says that the work may have been stored', async () => {
    await ask(`create or replace function die() returns trigger language plpgsql as 'begin perform pg_terminate_backend(pg_backend_pid()); perform pg_sleep(1); return null; end';
      create constraint trigger die after insert on entries initially deferred for each row execute function die()`);
    onTestFinished(() => ask('drop trigger die on entries'));
    const { db, insert } = await openDatabase(name);
    await expect(db.run(() => insert(1))).rejects.toThrow(/may have been stored: terminating connection/);
  });
});

test("a broken idle connection is reported without node-postgres's client", async () => {
  const seen = [];
  onTestFinished(onReport((error) => seen.push(inspect(error))));
  await openDatabase('pg');
  await database.killOthers(server);
  await eventually(() => expect(seen).toEqual([expect.stringMatching(/terminating connection[^]*57P01/)]));
  expect(seen[0]).not.toMatch(/secretKey|Client \{/);
});

test('with problems.unexpected, a conflict is a 503 in JSON, and no report', async () => {
  const { db, query } = await openDatabase('pg');
  const conflict = "do 'begin raise serialization_failure; end'";
  const save = expose('json', { methods: ['POST'] }, () => query(conflict));
  const app = await serveTree({ save }, { hooks: [db], problems: { unexpected: true } });
  await app
    .post('/save')
    .expect('Retry-After', '1')
    .expect(503, /"status":503/);
  const forwarding = await serveTree({ save }, { hooks: [db] });
  await forwarding.post('/save').expect('Retry-After', '1').expect(503, { forwarded: '40001' });
  expect(reports).toEqual([]);
});

test("the manual's readiness route and metrics do what they show", async () => {
  const example = EXAMPLES.find(({ needs }) => needs === 'prom-client');
  await checkTypes(example);
  await runExample(example, { DATABASE_URL: server.url });
});

test("Knex on the application's own pool leaves a connection free", async () => {
  const pool = new pg.Pool({ connectionString: server.url, max: 4 });
  onTestFinished(() => pool.end());
  const library = knex({ client: 'pg', connectionPool: pool });
  const db = transactionsFor.knex(library);
  async function both() {
    await db.current()('entries').insert({ id: idOfRequest() });
    await library.raw('select 1');
    return 'ok';
  }
  const app = await serve(db, { both });
  expect(await statusesOf(HUNDRED.slice(80).map((id) => app.post(`/both?id=${id}`)))).toEqual(new Set([200]));
});

describe('Sequelize with cls', () => {
  async function open() {
    const { db, library } = await openDatabase('sequelize', { max: 4, settings: { cls: true } });
    return { db, Entry: library.db.models.entries };
  }

  test.each(ROUTES)('models join the transaction of %s by themselves', async (_kind, at) => {
    const { db, Entry } = await open();
    async function save() {
      const id = idOfRequest();
      await Entry.findOrCreate({ where: { id } });
      await Entry.update({ id: id + 100 }, { where: { id } });
      return id % 2 ? abort(409) : 'ok';
    }
    const app = await serve(db, { save });
    await Promise.all(HUNDRED.slice(80).map((id) => app.post(`${at}/save?id=${id}`)));
    expect(await stored()).toEqual(HUNDRED.slice(80).flatMap((id) => (id % 2 ? [] : id + 100)));
  });

  test('they work in actions and outside requests, and are refused after a rollback', async () => {
    const { db, Entry } = await open();
    let late;
    const app = await serve(db, {
      good: () => db.afterCommit(() => Entry.create({ id: 2 })) ?? 'ok',
      bad() {
        late = sleep(100).then(() => Entry.create({ id: 3 }).catch((error) => error));
        abort(409);
      },
    });
    await Entry.create({ id: 1 });
    await app.post('/good').expect(200);
    await app.post('/bad').expect(409);
    expect([(await late).code, await stored()]).toEqual(['PECAN_NO_TRANSACTION', [1, 2]]);
  });

  test("inside Sequelize's own transaction(), models join that one", async () => {
    const { db, Entry } = await open();
    const undone = (options, id) =>
      Entry.sequelize.transaction(options, () => Entry.create({ id }).then(() => abort(409))).catch(() => {});
    await undone({}, 1);
    await db.run(async (transaction) => {
      await undone({}, 2);
      await undone({ transaction }, 3);
      await Entry.create({ id: 4 });
    });
    expect(await stored()).toEqual([4]);
  });

  test("they stay in ours after a savepoint, and inside another Sequelize's transaction", async () => {
    const { db, Entry } = await open();
    const other = new Sequelize(server.url, { logging: false });
    const work = db.run(async (transaction) => {
      await Entry.sequelize.transaction({ transaction }, (savepoint) =>
        savepoint.afterCommit(() => Entry.create({ id: 1 })),
      );
      await other.transaction(() => Entry.create({ id: 2 }));
      abort(409);
    });
    await expect(work.finally(() => other.close())).rejects.toMatchObject({ status: 409 });
    expect(await stored()).toEqual([]);
  });

  test("a transaction of Sequelize's own still works after the request's rollback", async () => {
    const { db, Entry } = await open();
    let late;
    function bad() {
      late = sleep(100).then(() => Entry.sequelize.transaction(() => Entry.create({ id: 1 })));
      abort(409);
    }
    await (await serve(db, { bad })).post('/bad').expect(409);
    await late;
    expect([await stored(), Entry.sequelize.connectionManager.pool.using]).toEqual([[1], 0]);
  });

  test("it refuses to replace the application's own namespace", () => {
    class Own extends Sequelize {
      static _cls = { get() {} };
    }
    expect(thrownBy(() => transactionsFor.sequelize(new Own(server.url), { cls: true })).message).toMatch(
      /useCLS/,
    );
  });
});

test("the manual's store of idempotency keys for Drizzle works", async () => {
  await ask(
    'create table request_keys (key text primary key, record text, created timestamptz default now())',
  );
  await checkStore('drizzle-orm', server.url);
});
