// The contract of every adapter for `retry` and `idempotency`.
import compression from 'compression';
import session from 'express-session';
import { context, expose, hooks, idempotency } from 'express-pecan';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { appOf, listen, routerOf, signal } from '../support/http.js';
import { ask, HUNDRED, idOfRequest, IS_POSTGRES, NAMES, noneIsOpen, openDatabase } from './contract.js';
import { reports, serve, statusesOf, stored, useDatabase } from './contract.js';

useDatabase();
beforeAll(async () => {
  await ask('create table accounts (id int primary key, balance int)');
  await ask('insert into accounts values (1, 0), (2, 0)');
  await ask('create table claims (id char(64) primary key, record text)');
  // The default of a second would only make these tests slow.
  if (IS_POSTGRES) await ask("alter role test set deadlock_timeout = '100ms'");
});
beforeEach(async () => {
  await ask('update accounts set balance = 1000');
  await ask('delete from claims');
});

const TWENTY = HUNDRED.slice(0, 20);
const balances = async () =>
  (await ask('select balance from accounts order by id')).map(({ balance }) => balance);
const post = (method, options = {}) => expose({ methods: ['POST'], ...options }, () => method());

/** Moves `id` coins, from the first account if that is odd. It reads before it writes, so a lost update would show. */
async function transfer({ query, insert }, id) {
  for (const [account, change] of [
    [2 - (id % 2), -id],
    [1 + (id % 2), id],
  ]) {
    const [{ balance }] = await query(`select balance from accounts where id = ${account}`);
    await query(`update accounts set balance = ${balance + change} where id = ${account}`);
  }
  await insert(id);
  return { id };
}

describe.each(NAMES)('%s', (name) => {
  const settings = { isolation: 'serializable', retry: true };

  test('20 serializable transfers at once all succeed, behind compression and a session', async () => {
    const opened = await openDatabase(name, { max: 10, settings });
    function pay() {
      context().req.session.hasPaid = true;
      return transfer(opened, idOfRequest());
    }
    const sessions = session({ secret: 'secret', resave: false, saveUninitialized: false });
    const app = await listen(
      appOf(hooks([opened.db]), compression({ threshold: 0 }), sessions, routerOf({ pay: post(pay) })),
    );
    await Promise.all(
      TWENTY.map((id) =>
        app
          .post(`/pay?id=${id}`)
          .expect(200, { id })
          .expect('Set-Cookie', /sid/)
          .expect('Content-Encoding', 'gzip'),
      ),
    );
    expect([await balances(), await stored(), reports]).toEqual([[990, 1010], TWENTY, []]);
    expect(opened.db.stats().retries).toBeGreaterThan(0);
    await noneIsOpen();
  });

  test('so do 20 runs', async () => {
    const opened = await openDatabase(name, { max: 10, settings });
    await Promise.all(TWENTY.map((id) => opened.db.run(() => transfer(opened, id))));
    expect([await balances(), await stored(), reports]).toEqual([[990, 1010], TWENTY, []]);
  });

  test.each([
    ['thrown', (statement) => statement],
    ['caught', (statement) => statement.catch(() => {})],
  ])('a deadlock that is %s is retried in a method, and is a 503 on a plain route', async (_how, handle) => {
    const { db, query } = await openDatabase(name, { max: 3, settings: { retry: true } });
    const add = (id) => query(`update accounts set balance = balance + 1 where id = ${id}`);
    let locked;
    async function cross() {
      const own = idOfRequest();
      await add(own + 1);
      locked[own].fire();
      await locked[1 - own];
      await handle(add(2 - own));
      return 'ok';
    }
    const app = await serve(db, { cross });
    for (const [at, statuses] of [
      ['', [200]],
      ['/plain', [200, 503]],
    ]) {
      locked = [signal(), signal()];
      expect(await statusesOf([0, 1].map((id) => app.post(`${at}/cross?id=${id}`)))).toEqual(
        new Set(statuses),
      );
    }
    expect([await balances(), reports]).toEqual([[1003, 1003], []]);
    await noneIsOpen();
  });

  test.runIf(IS_POSTGRES)('a conflict that shows only at the commit is retried', async () => {
    const { db, insert, query } = await openDatabase(name, { max: 3, settings });
    const [wrote, mayCommit] = [
      [signal(), signal()],
      [signal(), signal()],
    ];
    async function count() {
      const own = idOfRequest();
      const rows = await query('select id from entries');
      await insert(own);
      wrote[own].fire();
      await mayCommit[own];
      return { before: rows.length };
    }
    const app = await serve(db, { count });
    const answers = [0, 1].map((id) => app.post(`/count?id=${id}`).then(({ body }) => body));
    await Promise.all(wrote);
    for (const id of [0, 1]) {
      mayCommit[id].fire();
      expect(await answers[id]).toEqual({ before: id });
    }
    expect([await stored(), reports, db.stats().retries]).toEqual([[0, 1], [], 1]);
  });

  test.each([
    ['alone', {}],
    ['with retry', settings],
  ])('20 identical requests with a key, %s, store one row', async (_how, settings) => {
    const { db, insert, query } = await openDatabase(name, { max: 10, settings });
    const keep = IS_POSTGRES ? 'on conflict do nothing' : 'on duplicate key update id = id';
    const once = idempotency({
      scope: () => 'all',
      async claim(key) {
        await query(`insert into claims (id) values ('${key}') ${keep}`);
        const [{ record }] = await query(`select record from claims where id = '${key}' for update`);
        return record && Buffer.from(record, 'hex').toString();
      },
      save: (key, record) =>
        query(`update claims set record = '${Buffer.from(record).toString('hex')}' where id = '${key}'`),
    });
    let calls = 0;
    const pay = post(() => insert(++calls).then(() => ({ calls })), { idempotency: once });
    const app = await listen(appOf(routerOf({ pay }, { hooks: [db] })));
    await Promise.all(
      TWENTY.map(() => app.post('/pay').set('Idempotency-Key', 'one').expect(200, { calls: 1 })),
    );
    expect([await stored(), reports]).toEqual([[1], []]);
  });
});
