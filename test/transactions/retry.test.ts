import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import compression from 'compression';
import session from 'express-session';
import {
  abort,
  afterRollback,
  context,
  expose,
  fromExpress,
  hooks,
  redirect,
  secure,
  transactional,
  transactionsFor,
} from 'express-pecan';
import { emit } from 'express-pecan/plugins';
import { recordEvents } from 'express-pecan/testing';
import pg from 'pg';
import { beforeEach, describe, expect, test } from 'vitest';
import { z } from 'zod';
import { appOf, captureReports, eventually, listen, openRequest, routerOf } from '../support/http.js';
import { showError, signal, thrownBy } from '../support/http.js';
import { conflict, memoryDatabase } from './memory-database.js';

let reports;
beforeEach(() => {
  reports = captureReports();
});

const retried = (method, options = {}, retry = true) =>
  transactional(expose({ methods: ['POST'], ...options }, method), { retry });
const serve = (list, root, ...first) => listen(appOf(...first, routerOf(root, { hooks: list }), showError));

/** Returns a function that throws a conflict the first `times` that it is called. */
function conflicts(times) {
  return () => {
    if (times-- > 0) throw conflict();
  };
}

describe.each([
  ['ahead of', (wrappers, db) => [...wrappers, hooks([db])]],
  ['after', (wrappers, db) => [hooks([db]), ...wrappers]],
])('with compression and a session mounted %s the hooks', (_where, order) => {
  const wrappers = () => [
    compression({ threshold: 0 }),
    session({ secret: 'secret', resave: false, saveUninitialized: false }),
  ];

  test('a conflict at the commit is tried again, and only the last answer is sent', async () => {
    const { db, rows, write } = memoryDatabase({ beforeCommit: conflicts(2) });
    let tries = 0;
    function save() {
      write(++tries);
      context().req.session.seen = true;
      context().res.cookie(`try${tries}`, 'yes');
      return { tries };
    }
    const app = await serve([], { save: retried(save) }, ...order(wrappers(), db));
    const { headers } = await app.post('/save').expect(200, { tries: 3 }).expect('Content-Encoding', 'gzip');
    expect(headers['set-cookie'].map((cookie) => cookie.split('=')[0])).toEqual(['try3', 'connect.sid']);
    expect([[...rows.keys()], db.stats().retries, reports]).toEqual([[3], 2, []]);
  });

  test('any other failure of the commit is a whole 500, with no cookie and no second try', async () => {
    const { db, counts } = memoryDatabase({ beforeCommit: () => Promise.reject(new Error('disk full')) });
    function save() {
      context().req.session.seen = true;
      return { text: 'long '.repeat(1000) };
    }
    const app = await serve([], { save: retried(save) }, ...order(wrappers(), db));
    const { body, headers } = await app.post('/save').expect(500);
    expect([body.status, headers['set-cookie'], db.stats().retries, counts.open]).toEqual([
      500,
      undefined,
      0,
      0,
    ]);
    expect(reports).toEqual([expect.stringMatching(/a commit failed.*disk full/)]);
  });
});

test('each try finds the session, res.locals and the sets in its arguments as the first did', async () => {
  const { db } = memoryDatabase({ beforeCommit: conflicts(2) });
  const sessions = session({ secret: 'secret', resave: false, saveUninitialized: false });
  function fillCart(req, _res, next) {
    req.session.cart = ['tea'];
    next();
  }
  function checkOut({ tags }) {
    const { req, res } = context();
    res.locals.tries = (res.locals.tries ?? 0) + 1;
    req.session.orders = (req.session.orders ?? 0) + 1;
    return [req.session.cart.pop(), req.session.orders, res.locals.tries, tags.delete('gift')];
  }
  const body = z.object({ tags: z.array(z.string()).transform((tags) => new Set(tags)) });
  const app = await serve([db], { checkOut: retried(checkOut, { body }) }, sessions, fillCart);
  await app
    .post('/checkOut')
    .send({ tags: ['gift'] })
    .expect(200, ['tea', 1, 1, true]);
});

test.each([
  [2, 204, { cart: ['tea', 'milk'], name: 'ann' }],
  [Infinity, 503, {}],
])('a session that a failed try replaced is put back (%d conflicts)', async (count, status, kept) => {
  const { db } = memoryDatabase({ beforeCommit: conflicts(count) });
  const sessions = session({ secret: 'secret', resave: false, saveUninitialized: false });
  let req;
  function fillCart(request, _res, next) {
    req = request;
    req.session.cart = ['tea'];
    next();
  }
  async function signIn() {
    const { cart } = req.session;
    if (req.user) abort(409);
    await new Promise((resolve) => req.session.regenerate(resolve));
    Object.assign(req.session, { cart: [...cart, 'milk'], name: 'ann' });
    req.user = 'ann';
  }
  const method = retried(signIn, {}, { timeout: count === 2 ? 10_000 : 100 });
  await (await serve([db], { signIn: method }, sessions, fillCart)).post('/signIn').expect(status);
  expect({ cart: req.session.cart, name: req.session.name }).toEqual({ cart: ['tea'], ...kept });
  expect(req.sessionID).toBe(req.session.id);
});

test('slow losers come back one at a time, so that they cannot deadlock again', async () => {
  const { db } = memoryDatabase();
  let [running, most] = [0, 0];
  async function loseSlowly(once) {
    await db.run(
      async () => {
        if (!once.hasLost) {
          once.hasLost = true;
          await sleep(300);
          throw conflict();
        }
        most = Math.max(most, ++running);
        await sleep(60);
        running--;
      },
      { retry: true },
    );
  }
  await Promise.all(Array.from({ length: 8 }, () => loseSlowly({})));
  expect(most).toBe(1);
});

test('checks, middlewares and validation run once, and each try gets fresh arguments', async () => {
  const { db } = memoryDatabase({ beforeCommit: conflicts(2) });
  const recorder = recordEvents();
  const seen = [];
  const Order = z
    .object({ items: z.array(z.object({ due: z.coerce.date() })) })
    .refine(() => seen.push('schema'));
  function save(order) {
    const [{ due }] = order.items.splice(0);
    due.setUTCDate(due.getUTCDate() + 1);
    return { due, sent: context().body.items.pop() };
  }
  function check() {
    emit('checked');
    return seen.push('check') > 0;
  }
  const use = [(_req, _res, next) => seen.push('middleware') && next()];
  const app = await serve([db, recorder], { save: secure(retried(save, { body: Order, use }), check) });
  await app
    .post('/save')
    .send({ items: [{ due: '2030-01-01' }] })
    .expect(200, { due: '2030-01-02T00:00:00.000Z', sent: { due: '2030-01-01' } });
  expect(seen).toEqual(['check', 'middleware', 'schema']);
  expect(recorder.events.map(({ name }) => name)).toEqual([undefined, 'checked']);
});

test("the result passes through the app's res.json, and a redirect is retried too", async () => {
  const failures = [1, 0, 1, 0];
  const { db } = memoryDatabase({ beforeCommit: () => failures.shift() && Promise.reject(conflict()) });
  function stripPassword(_req, res, next) {
    const { json } = res;
    res.json = (value) => json.call(res, { ...value, password: undefined });
    next();
  }
  const root = { user: retried(() => ({ id: 1, password: 'x' })), form: retried(() => redirect('/done')) };
  const app = await serve([db], root, stripPassword);
  await app.post('/user').expect(200, { id: 1 });
  await app.post('/form').expect(302).expect('Location', '/done');
  expect(db.stats()).toMatchObject({ retries: 2, committed: 2 });
});

test('work that a failed try left running can neither write nor emit', async () => {
  const { db, rows, write } = memoryDatabase();
  const recorder = recordEvents();
  const second = signal();
  let late;
  async function save() {
    if (late) return second.fire() ?? late;
    late = second.then(() => emit('late') ?? thrownBy(() => write('late')).code);
    throw conflict();
  }
  await (await serve([db, recorder], { save: retried(save) })).post('/save').expect('PECAN_NO_TRANSACTION');
  expect([rows.size, recorder.events.map(({ name }) => name)]).toEqual([0, [undefined]]);
});

test("after the timeout it is a 503, with the library's error and one afterRollback", async () => {
  const { db, counts } = memoryDatabase({ beforeCommit: conflicts(Infinity) });
  const seen = [];
  const save = afterRollback(
    retried(() => context().res.set('X-Try', 'yes') && 'ok', {}, { timeout: 50 }),
    () => seen.push('undone'),
  );
  const app = await serve([db, { onError: (_state, error) => void seen.push(error.code) }], { save });
  const { headers } = await app.post('/save').expect(503, { forwarded: '40001' }).expect('Retry-After', '1');
  expect([seen, headers['x-try'], counts.open, reports]).toEqual([['undone', '40001'], undefined, 0, []]);
  expect(db.stats().retries).toBeGreaterThan(1);
});

describe('the waiting ends', () => {
  const forEver = () => ({ save: retried(conflicts(Infinity), {}, { timeout: 600_000 }) });

  test('when the client leaves', async () => {
    const { db, counts } = memoryDatabase();
    const ended = signal();
    const socket = await openRequest(await serve([db, { after: ended.fire }], forEver()), 'POST /save');
    await eventually(() => expect(db.stats().retries).toBeGreaterThan(1));
    socket.destroy();
    await ended;
    expect([counts.open, reports]).toEqual([0, []]);
  });

  test('when the server closes', async () => {
    const { db } = memoryDatabase();
    const server = createServer();
    const app = await listen(appOf(routerOf(forEver(), { hooks: [db] })), (host) =>
      server.on('request', host),
    );
    const answer = app.post('/save').then(({ status }) => status);
    await eventually(() => expect(db.stats().retries).toBeGreaterThan(1));
    await Promise.all([once(server.close(), 'close'), expect(answer).resolves.toBe(503)]);
  });

  test('when a timeout has answered', async () => {
    const { db, counts } = memoryDatabase();
    const timeout = (_req, res, next) => setTimeout(() => res.sendStatus(504), 60) && next();
    await (await serve([db], forEver(), timeout)).post('/save').expect(504);
    const { retries } = db.stats();
    await sleep(300);
    expect([db.stats().retries, counts.open]).toEqual([retries, 0]);
  });
});

describe('what cannot be repeated gets its 503 at once', () => {
  test.each([
    ['a method that writes to res', () => ({ save: retried(() => context().res.json({})) })],
    ['a stream', () => ({ save: retried(() => ReadableStream.from(['text'])) })],
    ['fromExpress', () => ({ save: retried(fromExpress((_req, res) => res.json({}))) })],
    ['a method that reads the body itself', () => ({ save: retried(() => 'ok', { body: false }) })],
    ['a method with retry: false', () => ({ save: retried(() => 'ok', {}, false) })],
    [
      'a method after an internal redirect',
      () => ({ save: retried(() => redirect('/next', { internal: true })), next: retried(() => 'ok') }),
    ],
  ])('%s', async (_kind, root) => {
    const { db, counts } = memoryDatabase({ beforeCommit: conflicts(1) });
    await (await serve([db], root())).post('/save').send({}).expect(503).expect('Retry-After', '1');
    expect([db.stats().retries, counts.open]).toEqual([0, 0]);
  });

  test('a try that another database has committed', async () => {
    const [first, second] = [memoryDatabase(), memoryDatabase({ beforeCommit: conflicts(1) })];
    const app = await serve([second.db, first.db], { save: retried(() => first.write(first.rows.size)) });
    await app.post('/save').expect(503);
    expect(first.rows.size).toBe(1);
  });
});

test('two databases are both rolled back, if neither has committed', async () => {
  const [first, second] = [memoryDatabase({ beforeCommit: conflicts(1) }), memoryDatabase()];
  let tries = 0;
  await (
    await serve([second.db, first.db], { save: retried(() => second.write(++tries)) })
  )
    .post('/save')
    .expect(204);
  expect([[...second.rows.keys()], first.counts.open, second.counts.open]).toEqual([[2], 0, 0]);
});

test("an application's own answer to a conflict stands", async () => {
  const { db } = memoryDatabase();
  const save = retried(() => db.run(conflicts(1), { retry: true }).catch(() => abort(409)));
  await (await serve([db], { save })).post('/save').expect(409);
  expect(db.stats().retries).toBe(0);
});

test('an after hook that sends a response fails the request, behind compression too', async () => {
  const { db, rows, write } = memoryDatabase();
  const rude = { after: ({ res }) => res.send('other') };
  const app = await serve([db, rude], { save: retried(() => write(1) ?? 'ok') }, hooks([db]), compression());
  await app.post('/save').expect(500);
  expect([rows.size, reports]).toEqual([0, [expect.stringContaining('PECAN_RESPONSE_HELD')]]);
});

test('without retry, a conflict in an after hook is a 503 with no report', async () => {
  const { db } = memoryDatabase();
  const after = () => Promise.reject(new Error('Failed query', { cause: conflict() }));
  const app = await serve([db, { after }], { save: retried(() => 'ok', {}, false) });
  await app.post('/save').expect(503).expect('Retry-After', '1');
  expect(reports).toEqual([]);
});

describe('a run', () => {
  test('is repeated with its own transaction, and only its last try has actions and events', async () => {
    const { db, rows, write } = memoryDatabase({ beforeCommit: conflicts(2) });
    const recorder = recordEvents();
    const actions = [];
    let tries = 0;
    function work() {
      const own = ++tries;
      write(own);
      emit('saved', own);
      db.afterCommit(() => actions.push(own));
      return { own };
    }
    const save = transactional(
      expose({ methods: ['POST'] }, () => db.run(work, { retry: true })),
      false,
    );
    await (await serve([db, recorder], { save })).post('/save').expect(200, { own: 3 });
    expect([[...rows.keys()], actions, recorder.events.flatMap(({ data }) => data ?? [])]).toEqual([
      [3],
      [3],
      [3],
    ]);
  });

  test('is not repeated once it has answered', async () => {
    const { db } = memoryDatabase({ beforeCommit: conflicts(1) });
    const host = appOf(hooks([{ after() {} }])).post('/', (_req, res) =>
      db.run(() => res.send('ok'), { retry: true }).catch(() => {}),
    );
    await (await listen(host)).post('/').expect(503);
    expect(db.stats().retries).toBe(0);
  });

  test("gives up with the library's error", async () => {
    const { db } = memoryDatabase();
    await expect(db.run(conflicts(Infinity), { retry: { timeout: 20 } })).rejects.toMatchObject({
      code: '40001',
    });
  });
});

test("retry is refused with begin: 'request', and with a wrong value", async () => {
  const adapt = (options) => thrownBy(() => transactionsFor.pg(new pg.Pool(), options)).message;
  expect(adapt({ retry: true, begin: 'request' })).toMatch(/needs begin: 'method'/);
  for (const retry of [3, { attempts: 3 }, { timeout: '5s' }])
    expect(adapt({ retry })).toMatch(/'retry' must be/);
  const { db } = memoryDatabase({ begin: 'request' });
  await (
    await serve([db], { save: retried(() => 'ok') })
  )
    .post('/save')
    .expect(500, { forwarded: 'PECAN_INVALID_OPTION' });
});
