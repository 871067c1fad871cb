import { join } from 'node:path';
import { Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import cors from 'cors';
import express from 'express';
import { abort, context, errorDocuments, expose, hooks, redirect } from 'express-pecan';
import { describe, expect, test } from 'vitest';
import { tempFolder } from '../support/files.js';
import { appOf, captureReports, listen, raw, routerOf, thrownBy } from '../support/http.js';

const PAGES = { 404: '/notfound', 405: '/notfound', 401: '/notfound', 500: '/error' };

function site(position, options?) {
  const documents = errorDocuments(PAGES, options);
  const root = {
    notfound: expose({ methods: ['GET'] }, () => 'the page'),
    error: expose(() => {
      const { error, ...original } = context().original;
      return `${Object.values(original)}: ${error.message}`;
    }),
    aborts: expose({ methods: ['GET', 'POST', 'PUT', 'PATCH', 'DELETE'] }, () => abort(404)),
    api: expose('json', () => abort(404)),
    throws: expose({ methods: ['GET', 'POST'] }, () => Promise.reject(new Error('from a method'))),
    challenge: expose(() =>
      abort(401, '', { headers: { 'WWW-Authenticate': 'Basic', 'Retry-After': '5', 'Set-Cookie': 'a=1' } }),
    ),
  };
  const app = appOf(cors());
  if (position === 'first') app.use(documents);
  app.use(routerOf(root));
  app.all('/sends', (_req, res) =>
    res.status(404).attachment('a.txt').set('Content-Language', 'fr').send('old body'),
  );
  app.all('/plain-throws', (_req, _res, next) => next(new Error('from a route')));
  app.all('/teapot', (_req, res) => res.status(418).send('teapot'));
  return listen(position === 'last' ? app.use(documents) : app);
}

describe.each(['first', 'last'])('mounted %s', (position) => {
  test.each(['/unknown', '/aborts', '/sends'])(
    '%s shows the page with status 404, on any HTTP method',
    async (path) => {
      const app = await site(position);
      for (const method of ['GET', 'POST', 'PUT', 'PATCH', 'DELETE', 'HEAD']) {
        const { status, text, headers } = await raw(app, path, {
          method,
          body: method.startsWith('P') ? 'unread' : undefined,
        });
        expect([status, text, headers['content-length']]).toEqual([
          404,
          method === 'HEAD' ? '' : 'the page',
          '8',
        ]);
        for (const name of ['content-security-policy', 'content-disposition', 'content-language', 'etag'])
          expect(headers[name]).toBeUndefined();
      }
    },
  );

  test('the page learns what failed', async () => {
    const app = await site(position);
    await app.post('/throws?a=1').expect(500, '500,POST,/throws?a=1: from a method');
    await app.get('/plain-throws').expect(500, '500,GET,/plain-throws: from a route');
  });

  test('headers that matter to the client stay', async () => {
    const app = await site(position);
    const { headers } = await app.get('/challenge').expect(401, 'the page');
    expect(headers).toMatchObject({
      'www-authenticate': 'Basic',
      'retry-after': '5',
      'set-cookie': ['a=1'],
      'access-control-allow-origin': '*',
    });
    await app.post('/notfound').expect(405, 'the page').expect('Allow', 'GET, HEAD, OPTIONS');
  });

  test('JSON and unmapped statuses are left alone, unless filter says otherwise', async () => {
    const app = await site(position);
    await app.get('/api').expect(404).expect('Content-Type', /json/);
    await app.get('/teapot').expect(418, 'teapot');
    const filtered = await site(position, { filter: async (req) => req.path === '/api' });
    await filtered.get('/api').accept('json').expect(404, 'the page');
    await filtered.get('/sends').expect(404, 'old body');
  });
});

test.each([
  { Range: 'bytes=0-1' },
  { 'If-None-Match': '*' },
  { 'If-Modified-Since': 'Fri, 01 Jan 2100 00:00:00 GMT' },
  { 'If-Match': '"x"' },
  { Accept: 'image/png' },
])(
  '%j cannot spoil a page that is a file, and the error is not cacheable as the file is',
  async (headers) => {
    const file = join(tempFolder({ 'page.html': 'from a file' }), 'page.html');
    const app = appOf(errorDocuments({ 404: '/page' })).get('/page', (_req, res) =>
      res.sendFile(file, { maxAge: '1y' }),
    );
    const answer = await (await listen(app)).get('/unknown').set(headers).expect(404, 'from a file');
    expect(answer.headers['cache-control']).toBeUndefined();
  },
);

test.each([
  ['is missing', {}, /nothing serves/],
  ['throws', { page: expose(() => JSON.parse('{')) }, /JSON/],
  ['aborts with the same status', { page: expose(() => abort(404)) }, /Not Found/],
  ['redirects', { page: expose(() => redirect('/')) }, /answered 302/],
  [
    'never ends',
    {
      page: expose(async function* () {
        for (;;) yield Buffer.alloc(2 ** 20);
      }),
    },
    /larger than/,
  ],
])('a page that %s gives the status plainly, and one report', async (_name, root, reason) => {
  const reports = captureReports();
  await (
    await listen(appOf(errorDocuments({ 404: '/page', 500: '/page' }), routerOf(root)))
  )
    .get('/unknown')
    .expect(404, 'Not Found');
  expect(reports).toEqual([expect.stringMatching(reason)]);
});

test("the page sees the user and the locals, and its own URL rather than the failed request's", async () => {
  const app = appOf(errorDocuments({ 404: '/page?from=map' }));
  app.use('/deep/:id', (req, res) => {
    req.user = 'Ann';
    res.locals.theme = 'dark';
    return res.sendStatus(404);
  });
  app.get('/page', (req, res) =>
    res.status(404).send([req.user, res.locals.theme, req.baseUrl, req.query.from, req.ip].join()),
  );
  await (await listen(app)).get('/deep/1?from=client').expect(404, 'Ann,dark,,map,127.0.0.1');
});

test("a sub-app's pages are its own, and a router or a prefix limits what is replaced", async () => {
  const page = (text) => (_req, res) => res.send(text);
  const shop = express()
    .get('/page', page('shop'))
    .use(errorDocuments({ 404: '/page' }));
  const app = appOf()
    .use('/shop', shop)
    .use('/docs', errorDocuments({ 404: '/page' }))
    .use('/blog', express.Router().use(errorDocuments({ 404: '/page' })));
  const client = await listen(app.get('/page', page('main')));
  await client.get('/shop/x').expect(404, 'shop');
  await client.get('/docs/x').expect(404, 'main');
  await client.get('/blog/x').expect(404, 'main');
  await client.get('/x').expect(404, /Cannot GET/);
});

test.each([{ 200: '/x' }, { 404: 'notfound' }, { notFound: '/x' }])('%j fails at start-up', (pages) => {
  expect(thrownBy(() => errorDocuments(pages)).code).toBe('PECAN_INVALID_OPTION');
});

test('a large piped body that is already held back runs out harmlessly while the page is made', async () => {
  const source = Readable.from(Array(100).fill('x'.repeat(10_000)));
  const app = appOf(errorDocuments({ 404: '/page' }), hooks([{ after: () => sleep(20) }]));
  app.get('/large', (_req, res) => source.pipe(res.status(404)));
  app.get('/page', async (_req, res) => {
    await finished(source);
    res.send('the page');
  });
  await (await listen(app)).get('/large').expect(404, 'the page');
});

test("a plain route's page has a context of its own", async () => {
  const app = appOf(errorDocuments({ 404: '/page' })).get('/page', (req, res) =>
    res.send(`${context().req === req} ${context().original.url}`),
  );
  await (await listen(app)).get('/unknown').expect(404, 'true /unknown');
});
