import { abort, context, expose } from 'express-pecan';
import createError from 'http-errors';
import { expect, test } from 'vitest';
import { appOf, listen, routerOf, serveTree } from '../support/http.js';

const fail = () => () => abort(404, 'No <b>such</b> book');
const throwing = (value) => expose(() => Promise.reject(value));

test.each([
  ['/api', '*/*', 'application/problem+json'],
  ['/api', 'text/html, */*;q=0.8', 'text/html'],
  ['/page', '*/*', 'text/html'],
  ['/page', 'application/json', 'application/problem+json'],
])('an abort at %s for Accept: %s is %s', async (path, accept, type) => {
  const app = await serveTree({ api: expose('json', fail()), page: expose(fail()) });
  const { body, text } = await app
    .get(path)
    .accept(accept)
    .expect(404)
    .expect('Content-Type', `${type}; charset=utf-8`);
  if (type === 'text/html') expect(text).toContain('No &lt;b&gt;such&lt;/b&gt; book');
  else
    expect(body).toEqual({
      type: 'about:blank',
      title: 'Not Found',
      status: 404,
      detail: 'No <b>such</b> book',
    });
});

test("abort sets its headers, and drops those of the body that wasn't sent", async () => {
  const index = expose('json', () => {
    context().res.attachment('report.csv').cookie('kept', '1');
    abort(429, undefined, { headers: { 'Retry-After': 5 } });
  });
  const { headers } = await (
    await serveTree({ index })
  )
    .get('/')
    .expect(429)
    .expect('Retry-After', '5')
    .expect('Content-Type', /problem/);
  expect([headers['content-disposition'], headers['set-cookie']]).toEqual([undefined, ['kept=1; Path=/']]);
});

test('a header value that cannot be sent is an error for the host, not a crash', async () => {
  const app = await serveTree({
    index: expose(async () => abort(400, 'x', { headers: { 'X-Name': '名前' } })),
  });
  await app.get('/').expect(500, { forwarded: 'ERR_INVALID_CHAR' });
});

test('other errors go to the host, with the status and the type as they were', async () => {
  const upstream = Object.assign(new Error('upstream'), { status: 404 });
  const index = expose('json', { status: 201 }, () => Promise.reject(upstream));
  const app = await listen(appOf(routerOf({ index }), (error, _req, res, _next) => res.send(error.message)));
  await app.get('/').expect(200, 'upstream').expect('Content-Type', /html/);
});

test("http-errors are answered, without a 5xx's message", async () => {
  const app = await serveTree({
    gone: throwing(createError(410, 'Sold out')),
    down: throwing(createError(503, 'db password')),
  });
  await app.get('/gone').expect(410, /Sold out/);
  expect((await app.get('/down').expect(503)).text).not.toContain('password');
});

test.each(['route', 'router', undefined, null, 0, ''])(
  'throwing %j is an error, not a signal to Express',
  async (value) => {
    await (
      await serveTree({ index: throwing(value) })
    )
      .get('/')
      .expect(500, { forwarded: 'PECAN_THROWN_SIGNAL' });
  },
);

test('forwardErrors passes HTTP errors on as well', async () => {
  await (
    await serveTree({ index: expose(fail()) }, { forwardErrors: true })
  )
    .get('/')
    .expect(404, { forwarded: 'No <b>such</b> book' });
});

test('debug adds the stack and the dispatch steps', async () => {
  const root = () => ({ books: { show: expose('json', fail()) } });
  const { body } = await (await serveTree(root(), { debug: true })).get('/books/show');
  expect(body.stack).toContain('errors.test.ts');
  expect(body.dispatch.at(-1)).toBe('found Controller.show');
  expect(
    (await (await serveTree(root())).get('/books/show').accept('text/html, */*;q=0.1')).text,
  ).not.toMatch(/errors\.test|Controller/);
});
