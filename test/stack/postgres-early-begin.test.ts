// On node-postgres, BEGIN goes out with a transaction's first statement. That must change no result.
import { transactionsFor } from 'express-pecan';
import pg from 'pg';
import QueryStream from 'pg-query-stream';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { launchPgBouncer } from '../support/pgbouncer.js';
import { startRelay } from '../support/relay.js';
import { HUNDRED, noneIsOpen, openDatabase, serve, server, stored, useDatabase } from './contract.js';

useDatabase();

let bouncer;
beforeAll(async () => {
  bouncer = await launchPgBouncer(server);
});
afterAll(() => bouncer.remove());

const INSERT = 'insert into entries values ($1)';
const undo = () => Promise.reject(new Error('undone'));

function openPool(url, settings = {}, options = {}) {
  const pool = new pg.Pool({ connectionString: url, max: 1, ...options });
  onTestFinished(() => pool.end());
  return transactionsFor.pg(pool, settings);
}

test.each(['pg', 'drizzle', 'knex', 'typeorm'])(
  '%s: one statement and its commit take two round trips',
  async (name) => {
    const relay = await startRelay(server);
    onTestFinished(relay.close);
    const { db, insert } = await openDatabase(name, { url: relay.url });
    const before = relay.answers();
    await db.run(() => insert(1));
    expect([relay.answers() - before, await stored()]).toEqual([2, [1]]);
  },
);

describe.each([
  ['directly', () => server.url],
  ['through PgBouncer', () => bouncer.url],
])('%s', (_how, urlOf) => {
  test.each([
    ['values', (client) => client.query(INSERT, [1])],
    ['a config', (client) => client.query({ text: INSERT, values: [1], rowMode: 'array' })],
    ['a callback', (client) => new Promise((done) => client.query(INSERT, [1], done))],
    ['a name', (client) => client.query({ name: `add${Math.random()}`, text: INSERT, values: [1] })],
    ['no values', (client) => client.query('insert into entries values (1)')],
    ['several statements', (client) => client.query('select 1; insert into entries values (1)')],
    ['a cursor', (client) => client.query(new QueryStream(`${INSERT} returning id`, [1])).toArray()],
  ])('a first statement with %s is inside its transaction', async (_kind, first) => {
    const db = openPool(urlOf());
    await expect(db.run((client) => first(client).then(undo))).rejects.toThrow('undone');
    expect(await stored()).toEqual([]);
    await db.run(first);
    expect(await stored()).toEqual([1]);
  });

  test('the result is that of the statement alone, at the level that was asked for', async () => {
    const text = "select $1::int as n, current_setting('transaction_isolation') as level";
    const result = await openPool(urlOf()).run((client) => client.query(text, [7]), {
      isolation: 'serializable',
    });
    expect(result).toMatchObject({ command: 'SELECT', rowCount: 1, rows: [{ n: 7, level: 'serializable' }] });
  });

  const circular = {};
  circular.self = circular;
  test.each([
    ['parse', 'selct $1', [1], { code: '42601', position: '1' }],
    ['bind', INSERT, ['one'], { code: '22P02' }],
    ['be one statement', `${INSERT}; select 1`, [1], { code: '42601' }],
  ])('a first statement that fails to %s fails its transaction', async (_step, text, values, expected) => {
    const db = openPool(urlOf());
    const errors = [];
    async function work(client) {
      await client.query(text, values).catch((error) => errors.push(error));
      await client.query(INSERT, [2]).catch((error) => errors.push(error));
    }
    await expect(db.run(work)).rejects.toThrow(/rolled back/);
    expect([errors, await stored()]).toMatchObject([[expected, { code: '25P02' }], []]);
    await db.run((client) => client.query(INSERT, [3]));
  });

  test('a first value that cannot be encoded leaves the transaction open', async () => {
    async function work(client) {
      await expect(client.query(INSERT, [circular])).rejects.toThrow(/circular/);
      await client.query(INSERT, [2]).then(undo);
    }
    await expect(openPool(urlOf()).run(work)).rejects.toThrow('undone');
    expect(await stored()).toEqual([]);
  });

  test('after a BEGIN that fails, no statement runs', async () => {
    const { parse } = pg.Connection.prototype;
    const spoilt = vi.spyOn(pg.Connection.prototype, 'parse').mockImplementation(function (message) {
      return parse.call(this, message.text === 'begin' ? { text: 'begin nothing' } : message);
    });
    onTestFinished(() => spoilt.mockRestore());
    const db = openPool(urlOf());
    let results;
    async function save() {
      results = await Promise.allSettled([1, 2].map((id) => db.current().query(INSERT, [id])));
      results.push(...(await Promise.allSettled([db.current().query(INSERT, [3])])));
      return 'ok';
    }
    await (await serve(db, { save })).post('/save').expect(500);
    expect(results.map(({ reason }) => reason.message)).toEqual(
      Array(3).fill(expect.stringMatching(/could not start.*nothing/)),
    );
    spoilt.mockRestore();
    await db.run((client) => client.query(INSERT, [4]));
    expect(await stored()).toEqual([4]);
  });

  test('onBegin comes first, and a GET cannot write', async () => {
    const onBegin = (client) => client.query("select set_config('app.tenant', $1, true)", ['7']);
    const withTenant = openPool(urlOf(), { onBegin });
    await withTenant.run((client) =>
      client.query('insert into entries select current_setting($1)::int', ['app.tenant']),
    );
    const db = openPool(urlOf());
    await (await serve(db, { save: () => db.current().query(INSERT, [1]) })).get('/save').expect(500);
    expect(await stored()).toEqual([7]);
  });

  test('of 100 runs at once, exactly those that succeed are stored', async () => {
    const db = openPool(urlOf(), {}, { max: 10 });
    const work = (id) => (client) => client.query(INSERT, [id]).then(() => id % 2 && undo());
    await Promise.allSettled(HUNDRED.map((id) => db.run(work(id))));
    expect(await stored()).toEqual(HUNDRED.filter((id) => id % 2 === 0));
    await noneIsOpen();
  });
});

test('statements that are made at once reach node-postgres one at a time', async () => {
  const { query } = pg.Client.prototype;
  const queued = [];
  const spy = vi.spyOn(pg.Client.prototype, 'query').mockImplementation(function (...args) {
    queued.push(this._queryQueue.length);
    return query.apply(this, args);
  });
  onTestFinished(() => spy.mockRestore());
  await openPool(server.url).run((client) =>
    Promise.all([1, 2, 3, 4].map((id) => client.query(INSERT, [id]))),
  );
  expect([new Set(queued), await stored()]).toEqual([new Set([0]), [1, 2, 3, 4]]);
});
