import { readFileSync } from 'node:fs';
import compression from 'compression';
import {
  abort,
  afterCommit,
  afterRollback,
  context,
  expose,
  fromExpress,
  idempotency,
  passOn,
  redirect,
  secure,
  transactional,
  uploads,
} from 'express-pecan';
import { openApi } from 'express-pecan/openapi';
import { emit } from 'express-pecan/plugins';
import { recordEvents } from 'express-pecan/testing';
import { beforeEach, describe, expect, test } from 'vitest';
import { appOf, captureReports, listen, routerOf, showError, thrownBy } from '../support/http.js';
import { conflict, memoryDatabase } from './memory-database.js';

let reports;
beforeEach(() => {
  reports = captureReports();
});

const BODIES = {
  JSON: (request, amount) => request.send({ to: 'ann', amount }),
  'a form': (request, amount) => request.type('form').send({ to: 'ann', amount }),
  'an upload': (request, amount) =>
    request.field('to', 'ann').attach('bill', Buffer.from(`${amount}`), 'bill.txt'),
};

/** With `retry`, every other commit meets a conflict. */
async function open({ retry = false, answer = (id) => ({ id }), options = {}, attaches = true } = {}) {
  let commits = 0;
  const beforeCommit = () => retry && commits++ % 2 === 0 && Promise.reject(conflict());
  const { db, rows, write } = memoryDatabase({ beforeCommit });
  const once = idempotency({
    scope: () => context().req.get('X-User') ?? 'ann',
    claim: (key) => rows.get(key) ?? write(key, null),
    save: write,
    ...options,
  });
  const payments = () => [...rows.keys()].filter((key) => typeof key === 'number');
  const seen = { checks: 0, actions: [] };
  function pay() {
    const id = payments().length + 1;
    write(id);
    emit('paid');
    context().res.cookie('receipt', id).location(`/payments/${id}`);
    return answer(id);
  }
  const method = transactional(expose({ methods: ['POST', 'PUT'], status: 201, idempotency: once }, pay), {
    retry,
  });
  afterCommit(method, () => seen.actions.push('commit'));
  afterRollback(method, () => seen.actions.push('rollback'));
  const recorder = recordEvents();
  let requests = 0;
  const numbered = (_req, res, next) => res.set('X-Request', ++requests) && next();
  const root = {
    pay: secure(method, () => ++seen.checks > 0),
    other: expose({ methods: ['POST'] }, () => 'ok'),
  };
  const router = routerOf(root, { hooks: attaches ? [db, recorder] : [], use: [uploads()] });
  const host = appOf(
    numbered,
    compression({ threshold: 0 }),
    router,
    (_req, res) => res.send('passed'),
    showError,
  );
  const app = await listen(host);
  const post = (key = 'one', path = '/pay') => app.post(path).set('Idempotency-Key', key);
  return { app, post, rows, payments, seen, events: recorder.events };
}

describe.each([false, true])('with retry: %s', (retry) => {
  describe.each(Object.entries(BODIES))('and %s', (_kind, withBody) => {
    test('without a key, each request runs, unless one is required', async () => {
      const { app, payments, rows } = await open({ retry });
      for (const id of [1, 2]) await withBody(app.post('/pay'), 5).expect(201, { id });
      expect([payments(), rows.size]).toEqual([[1, 2], 2]);
      const strict = await open({ retry, options: { required: true } });
      await withBody(strict.app.post('/pay'), 5).expect(400, /Idempotency-Key/);
      expect(strict.rows.size).toBe(0);
    });

    test('the key again gets the recorded answer, and only the checks run', async () => {
      const { post, payments, seen, events } = await open({ retry });
      const first = await withBody(post(), 5).expect(201, { id: 1 });
      const second = await withBody(post('"one"'), 5).expect(201, first.text);
      const { 'set-cookie': cookies, date, ...recorded } = first.headers;
      expect({ ...second.headers, date }).toEqual({
        ...recorded,
        date,
        'x-request': '2',
        'idempotent-replayed': 'true',
      });
      expect([cookies.length, payments(), seen, events.length]).toEqual([
        1,
        [1],
        { checks: 2, actions: ['commit'] },
        2,
      ]);
    });

    test('the key with another method, URL or body is a 422', async () => {
      const { app, post, payments, seen } = await open({ retry });
      await withBody(post(), 5).expect(201);
      await withBody(post(), 6).expect(422);
      await withBody(post('one', '/pay?now'), 5).expect(422);
      await withBody(app.put('/pay').set('Idempotency-Key', 'one'), 5).expect(422);
      expect([payments(), seen.actions]).toEqual([[1], ['commit']]);
    });

    test('the key in another scope is a new key', async () => {
      const { post } = await open({ retry });
      await withBody(post(), 5).expect(201, { id: 1 });
      await withBody(post().set('X-User', 'bob'), 5).expect(201, { id: 2 });
    });

    test('a key that is empty or over 255 characters is a 400', async () => {
      const { post, payments } = await open({ retry });
      for (const key of ['', 'k'.repeat(256)]) await withBody(post(key), 5).expect(400);
      await withBody(post('k'.repeat(255)), 5).expect(201);
      expect(payments()).toEqual([1]);
    });

    test('a failure records nothing, and a redirect is recorded', async () => {
      const answers = [() => abort(402), () => context().res.status(409) && 'no'];
      const { post, payments } = await open({
        retry,
        answer: () => (answers.shift() ?? redirect)('/thanks'),
      });
      for (const status of [402, 409, 302]) await withBody(post(), 5).expect(status);
      await withBody(post(), 5)
        .expect(302)
        .expect('Location', '/thanks')
        .expect('Idempotent-Replayed', 'true');
      expect(payments()).toEqual([1]);
    });
  });

  test.each([
    ['streams', () => ReadableStream.from(['text'])],
    ['writes to res', () => context().res.json({})],
    ['redirects internally', () => redirect('/other', { internal: true })],
  ])('a method that %s fails, and stores nothing', async (_how, answer) => {
    const { post, rows, events } = await open({ retry, answer });
    await post().expect(500);
    expect([rows.size, events, reports]).toEqual([0, [], [expect.stringContaining('PECAN_NOT_RECORDED')]]);
  });

  test('bytes and an empty result are replayed as they were', async () => {
    for (const bytes of [Buffer.from([0, 255, 128]), undefined]) {
      const { post, payments } = await open({ retry, answer: () => bytes });
      for (let time = 0; time < 2; time++)
        expect((await post().responseType('blob').expect(201)).body).toEqual(Buffer.from(bytes ?? ''));
      expect(payments()).toEqual([1]);
    }
  });
});

test('a method that passes the request on keeps no key', async () => {
  const { post, rows } = await open({ answer: () => passOn() });
  await post().expect(200, 'passed');
  expect(rows.size).toBe(0);
});

test("the order of a body's fields does not count, and a file's name does", async () => {
  const { post } = await open();
  await post()
    .send({ a: 1, b: [2, 3] })
    .expect(201);
  await post()
    .send({ b: [2, 3], a: 1 })
    .expect('Idempotent-Replayed', 'true');
  await post()
    .send({ a: 1, b: [3, 2] })
    .expect(422);
  const large = Buffer.alloc(3_000_000);
  await post('two').attach('bill', large, 'a.txt').expect(201);
  await post('two').attach('bill', large, 'a.txt').expect('Idempotent-Replayed', 'true');
  await post('two').attach('bill', large, 'b.txt').expect(422);
});

test('a body that nothing has read is a 415, since it cannot be compared', async () => {
  await (await open()).post().type('application/pdf').send(Buffer.from('x')).expect(415);
});

test("'key' reads the key from elsewhere", async () => {
  const { app, payments } = await open({ options: { key: () => context().body.event } });
  for (const event of ['a', 'a', 'b']) await app.post('/pay').send({ event }).expect(201);
  await app
    .post('/pay')
    .send({ event: ['a'] })
    .expect(400);
  expect(payments()).toEqual([1, 2]);
});

describe('a stored record', () => {
  const { key, record } = JSON.parse(
    readFileSync(new URL('fixtures/idempotency-v1.json', import.meta.url), 'utf8'),
  );

  test('of version 1 is found and replayed', async () => {
    const { post, rows, payments } = await open();
    rows.set(key, record);
    await BODIES['an upload'](post(), 5).expect(201, { id: 7 }).expect('Location', '/payments/7');
    expect(payments()).toEqual([]);
  });

  test.each([
    ['of an unknown version', record.replace('"version":1', '"version":2')],
    ['that is cut short', record.slice(0, -9)],
    ['that is empty', ''],
  ])('%s is an error, and never a second payment', async (_kind, text) => {
    const { post, rows, payments } = await open();
    rows.set(key, text);
    await BODIES['an upload'](post(), 5).expect(500, { forwarded: 'PECAN_UNREADABLE_STATE' });
    expect(payments()).toEqual([]);
  });
});

test('it is an error without a write transaction, or without a scope', async () => {
  await (await open({ attaches: false })).post().expect(500, { forwarded: 'PECAN_NO_TRANSACTION' });
  await (await open({ options: { scope() {} } })).post().expect(500, { forwarded: 'PECAN_INVALID_OPTION' });
});

const store = { scope: () => 1, claim() {}, save() {} };

test('mistakes are named at start-up', () => {
  expect(thrownBy(() => idempotency({ ...store, scope: undefined })).message).toMatch(/'scope' must be/);
  expect(thrownBy(() => routerOf({ pay: expose({ idempotency: store }, () => {}) })).message).toMatch(
    /idempotency\(\)/,
  );
  const handler = fromExpress((_req, res) => res.end());
  expect(
    thrownBy(() => routerOf({ pay: expose({ idempotency: idempotency(store) }, handler) })).message,
  ).toMatch(/record nothing/);
});

test('OpenAPI lists the header and the 422', () => {
  const pay = expose(
    'json',
    { methods: ['POST'], idempotency: idempotency({ ...store, required: true }) },
    () => {},
  );
  const { post } = openApi({ pay }, { strict: true }).paths['/pay'];
  expect(post.parameters).toMatchObject([{ name: 'Idempotency-Key', in: 'header', required: true }]);
  expect(Object.keys(post.responses)).toEqual(expect.arrayContaining(['400', '422']));
});
