import { AsyncLocalStorage } from 'node:async_hooks';
import express from 'express';
import { context, errorDocuments, expose, isErrorPage } from 'express-pecan';
import { rateLimit } from 'express-rate-limit';
import session from 'express-session';
import supertest from 'supertest';
import { describe, expect, test } from 'vitest';
import { appOf, captureReports, listen, routerOf, thrownBy } from '../support/http.js';

describe('from', () => {
  test.each([
    ['a pecanRouter', (show) => routerOf({ oops: expose(() => show(context().req)) })],
    ['a Router', (show) => express.Router().get('/oops', (req, res) => res.send(show(req)))],
    ['a handler', (show) => (req, res) => res.send(show(req))],
    ['an app', (show) => express().get('/oops', (req, res) => res.send(show(req)))],
  ])("%s gives the page without the app's middlewares", async (_name, build) => {
    const seen = [];
    const from = build(
      (req) => `${context().original.status} ${req.query.why} ${req.path} ${req.get('host') && req.user}`,
    );
    const note = (req, _res, next) => {
      seen.push(req.url);
      req.user = 'ada';
      next();
    };
    const app = await listen(
      appOf(
        note,
        rateLimit({ limit: 1 }),
        errorDocuments({ 404: '/oops?why=gone', 429: '/oops?why=busy' }, { from }),
      ),
    );
    await app.get('/a').expect(404, '404 gone /oops ada');
    await app.get('/b').expect(429, '429 busy /oops ada');
    expect(seen).toEqual(['/a', '/b']);
  });

  test.each([
    (_req, _res, next) => next(),
    () => {
      throw new Error('broken');
    },
    () => Promise.reject(new Error('broken')),
  ])('that has no page leaves the status as text (%#)', async (from) => {
    const reports = captureReports();
    const app = await listen(appOf(errorDocuments({ 404: '/oops' }, { from })));
    await app.get('/a').expect(404, 'Not Found');
    expect(reports.join()).toContain('PECAN_ERROR_PAGE_FAILED');
  });

  test('must be a function', () => {
    expect(thrownBy(() => errorDocuments({}, { from: {} })).code).toBe('PECAN_INVALID_OPTION');
  });
});

test('isErrorPage lets a limiter skip the page', async () => {
  const host = appOf(rateLimit({ limit: 1, skip: isErrorPage }), errorDocuments({ 429: '/busy' }));
  const app = await listen(host.get('/busy', (req, res) => res.send(`page ${isErrorPage(req)}`)));
  await app.get('/busy').expect(200, 'page false');
  await app.get('/busy').expect(429, 'page true');
});

test("a page does not run in the failed request's async context, where tracers keep its name", async () => {
  const trace = new AsyncLocalStorage();
  const from = (_req, res) => res.send(`${trace.getStore()}`);
  const host = appOf(errorDocuments({ 404: '/oops' }, { from }));
  const app = await listen((req, res) => trace.run('failed', host, req, res));
  await app.get('/a').expect(404, 'undefined');
});

test.each([
  ['/t/:tenant', '/', (host, path, sub) => host.use(path, sub)],
  ['/t/:tenant', '/books', (host, path, sub) => host.use(path, sub)],
  [['/t/:tenant', '/u/:user'], '/', (host, path, sub) => host.use(path, sub)],
  ['/t/:tenant', '/', (host, path, sub) => host.use(express.Router().use(path, sub))],
])('a page of a sub-app at %j, for %s, has the real baseUrl (%#)', async (path, covered, mount) => {
  const sub = appOf()
    .use(covered, errorDocuments({ 404: '/oops' }))
    .get('/oops', (req, res) => res.send(`${req.baseUrl} ${req.originalUrl}`));
  const app = await listen(mount(appOf(), path, sub));
  await app.get('/t/7/books/1').expect(404, '/t/7 /t/7/oops');
});

describe.each([true, false])(
  'what a page does to the session (saveUninitialized: %s)',
  (saveUninitialized) => {
    test.each([true, false])('is saved (from: %s)', async (hasFrom) => {
      const page = (req, res) => {
        const { flash } = req.session;
        delete req.session.flash;
        req.session.token ??= Math.random();
        res.send(`${flash} ${req.session.token}`);
      };
      const host = appOf(
        session({ secret: 'test', resave: false, saveUninitialized }),
        errorDocuments({ 404: '/oops' }, hasFrom ? { from: page } : {}),
      )
        .get('/oops', page)
        .get('/flash', (req, res) => {
          req.session.flash = 'hello';
          res.send('hello');
        });
      const browser = supertest.agent((await listen(host)).url);
      const [, token] = (await browser.get('/a').expect(404)).text.split(' ');
      await browser.get('/flash');
      await browser.get('/a').expect(404, `hello ${token}`);
      await browser.get('/a').expect(404, `undefined ${token}`);
    });
  },
);

test('a page that leaves the session alone starts none', async () => {
  const host = appOf(
    session({ secret: 'test', resave: false, saveUninitialized: false }),
    errorDocuments({ 404: '/oops' }),
  );
  const app = await listen(host.get('/oops', (_req, res) => res.send('page')));
  expect((await app.get('/a').expect(404, 'page')).headers['set-cookie']).toBeUndefined();
});

test('a 416 page keeps the size of the file', async () => {
  const root = { file: expose(() => new Blob(['abc'])), oops: expose(() => 'page') };
  const app = await listen(appOf(errorDocuments({ 416: '/oops' }), routerOf(root)));
  await app.get('/file').set('Range', 'bytes=9-').expect(416, 'page').expect('Content-Range', 'bytes */3');
});
