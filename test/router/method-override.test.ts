import { once } from 'node:events';
import { Agent } from 'node:http';
import { gzipSync } from 'node:zlib';
import express from 'express';
import { context, expose, RestController, secure } from 'express-pecan';
import { expect, test } from 'vitest';
import { appOf, eventually, listen, openRequest, raw, routerOf, serveTree } from '../support/http.js';

const FORM = { 'Content-Type': 'application/x-www-form-urlencoded' };
const report = (options = {}) =>
  expose('json', { args: ['id?'], ...options }, () => [context().action, context().body]);
const books = (options = {}) =>
  Object.assign(new RestController(), {
    post: report(options),
    put: report(options),
    delete: report(options),
  });
const post = (app, path, body, headers = {}) =>
  raw(app, path, { method: 'POST', headers: { ...FORM, ...headers }, body });

test("a check sees a form's _method, and runs once", async () => {
  const seen = [];
  const app = await serveTree(
    {
      books: secure(books(), () => seen.push(context().route.method) && seen.at(-1) !== 'DELETE'),
    },
    { strict: false },
  );
  await app.post('/books/1').type('form').send('_method=DELETE').expect(401);
  await app
    .post('/books/1')
    .type('form')
    .send('_method=PUT')
    .expect(200, ['put', { _method: 'PUT' }]);
  expect(seen).toEqual(['DELETE', 'PUT']);
});

test.each([
  ['with a length', (form) => form, {}],
  ['in chunks', (form) => form, { 'Transfer-Encoding': 'chunked' }],
  ['compressed', gzipSync, { 'Content-Encoding': 'gzip' }],
])("a form %s is still there for the application's own parser", async (_name, encode, headers) => {
  const form = `a[b]=${'x'.repeat(300_000)}&_method=put`;
  let signed;
  const parser = express.urlencoded({
    extended: true,
    limit: '1mb',
    verify: (_req, _res, bytes) => {
      signed = String(bytes);
    },
  });
  const app = await serveTree({ own: books({ use: [parser] }), ours: books() }, { strict: false });
  const answerAt = async (path) => JSON.parse((await post(app, path, encode(form), headers)).text);
  expect(await answerAt('/own/1')).toEqual(['put', { a: { b: expect.any(String) }, _method: 'put' }]);
  expect(signed).toBe(form);
  expect(await answerAt('/ours/1')).toEqual(['put', { 'a[b]': 'x'.repeat(300_000), _method: 'put' }]);
});

test('middlewares find the form parsed, and what they make of it stays', async () => {
  const tidy = (req, _res, next) => {
    req.body.title = req.body.title.trim();
    next();
  };
  const app = await serveTree({ books: books({ use: [express.json(), tidy] }) }, { strict: false });
  await app
    .post('/books')
    .type('form')
    .send('title=+Emma+')
    .expect(200, ['post', { title: 'Emma' }]);
});

test('a request that goes on after all has its form unread', async () => {
  const skipped = books({ use: [(_req, _res, next) => next('route')] });
  const app = await listen(
    appOf(routerOf({ books: skipped }, { strict: false }), express.text({ type: '*/*' }), (req, res) =>
      res.json(req.body),
    ),
  );
  await app.post('/books').type('form').send('a=1').expect(200, '"a=1"');
});

test.each([
  ['a=%E9', {}, 400],
  ['a='.padEnd(200_000, 'x'), {}, 413],
  ['a='.padEnd(200_000, 'x'), { 'Transfer-Encoding': 'chunked' }, 413],
  [gzipSync('a='.padEnd(200_000, 'x')), { 'Content-Encoding': 'gzip' }, 413],
  ['a=1', { 'Content-Encoding': 'gzip' }, 400],
])(
  'a form that cannot be read is refused after the checks, and the connection goes on (%#)',
  async (form, headers, status) => {
    const lenient = express.urlencoded({ extended: false, limit: '1mb' });
    const app = await serveTree(
      { open: books({ use: [lenient] }), closed: secure(books(), () => false) },
      { bodyLimit: 1000, strict: false },
    );
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    for (const [path, expected] of [
      ['/closed', 401],
      ['/open', status],
      ['/closed', 401],
    ])
      expect(
        (await raw(app, path, { method: 'POST', headers: { ...FORM, ...headers }, body: form, agent }))
          .status,
      ).toBe(expected);
    agent.destroy();
  },
);

test('a form may come slowly, be empty, or never end', async () => {
  const ended = [];
  const app = await serveTree(
    { books: books() },
    { hooks: [{ after: ({ action }) => ended.push(action) }], strict: false },
  );
  const head = ['POST /books/1', `Content-Type: ${FORM['Content-Type']}`];
  const slow = await openRequest(app, [...head, 'Content-Length: 11'], '_meth');
  expect((await post(app, '/books', '', { 'Transfer-Encoding': 'chunked' })).text).toBe('["post",{}]');
  slow.write('od=PUT');
  expect(String(await once(slow, 'data'))).toContain('["put"');
  const cut = await openRequest(app, [...head, 'Content-Length: 20'], '_method=PUT');
  await post(app, '/books', 'a=1');
  cut.destroy();
  await eventually(() => expect(ended).toEqual(['post', 'put', 'post', undefined]));
});

test('an empty form in chunks is left unread too', async () => {
  const late = (req, res) => setTimeout(() => req.on('end', () => res.send('ended')).resume(), 20);
  const root = {
    own: books({ use: [express.urlencoded({ extended: false })] }),
    skipped: books({ use: [(_req, _res, next) => next('route')] }),
  };
  const app = await listen(appOf(routerOf(root, { strict: false }), late));
  expect((await post(app, '/own', '', { 'Transfer-Encoding': 'chunked' })).text).toBe('["post",{}]');
  expect((await post(app, '/skipped', '', { 'Transfer-Encoding': 'chunked' })).text).toBe('ended');
});
