import express from 'express';
import { expose, RestController } from 'express-pecan';
import { beforeEach, expect, test } from 'vitest';
import { appOf, listen, routerOf } from '../support/http.js';

// The wrapper hides a handler's source, so the router cannot tell from it what the handler passes to `next`.
const wrapped =
  (handler) =>
  (...args) =>
    handler(...args);
const adminsOnly = (signal) => wrapped((req, _res, next) => (req.get('X-Admin') ? next() : next(signal)));
const pass = (_req, _res, next) => next();
const deny = (_req, res, _next) => res.sendStatus(403);
const purge = (_req, res) => res.send('purged');
const swallow = (_error, _req, _res, next) => next();

let log;
beforeEach(() => {
  log = [];
});
const note = (name) => (_req, _res, next) => {
  log.push(name);
  next();
};

function serve(arrange) {
  const host = appOf();
  arrange(host);
  const books = Object.assign(new RestController(), { delete: expose((_id) => 'ours') });
  return listen(host.use(routerOf({ books }, { strict: false })));
}

test.each([
  ['a Router', (host) => host.use(express.Router().use(adminsOnly('router')).delete('/books/:id', purge))],
  ['a sub-app', (host) => host.use(express().use(adminsOnly('router')).delete('/books/:id', purge))],
  [
    'a Router, from a route of its own',
    (host) => host.use(express.Router().all('/books/:id', adminsOnly('router')).delete('/books/:id', purge)),
  ],
  [
    'a Router around the one that has the handler',
    (host) =>
      host.use(express.Router().use(adminsOnly('router'), express.Router().delete('/books/:id', purge))),
  ],
  ['a route', (host) => host.route('/books/:id').all(adminsOnly('route')).delete(purge)],
  [
    'a route, from a param callback',
    (host) => host.param('id', adminsOnly('route')).use('/books/:id', pass).delete('/books/:id', purge),
  ],
  [
    'the app, by an error that a later handler forgives',
    (host) =>
      host
        .use(adminsOnly(new Error('No')))
        .delete('/books/:id', purge)
        .use(swallow),
  ],
])('a guard that leaves %s keeps _method from the handler behind it', async (_name, arrange) => {
  const app = await serve(arrange);
  await app.delete('/books/1').expect(200, 'ours');
  await app.post('/books/1?_method=DELETE').expect(200, 'ours');
  await app.post('/books/1?_method=DELETE').set('X-Admin', 'yes').expect(200, 'purged');
});

test.each([
  ['a Router', (host) => host.use(express.Router().post('/books/:id', adminsOnly('router')).use(deny))],
  ['a route', (host) => host.route('/books/:id').post(adminsOnly('route')).all(deny)],
])('a guard runs though the alias left %s ahead of it', async (_name, arrange) => {
  const app = await serve(arrange);
  await app.post('/books/1?_method=DELETE').expect(403);
});

test("a guard runs though a param callback skipped it for the alias's id", async () => {
  const numeric = (_req, _res, next, id) => next(/^\d+$/.test(id) ? undefined : 'route');
  const app = await serve((host) => host.param('id', numeric).use('/books/:id', deny));
  await app.delete('/books/1.html').expect(403);
});

test('only what is ahead of a skipped layer, in its own Router, runs again', async () => {
  const app = await serve((host) =>
    host
      .use(note('app'), express.Router().use(note('other Router')))
      .use(express.Router().use(note('ahead')).delete('/books/:id', note('skipped')).use(note('behind'))),
  );
  await app.post('/books/1?_method=DELETE').expect(200, 'ours');
  expect(log).toEqual(['app', 'other Router', 'ahead', 'behind', 'ahead', 'skipped']);
});

test.each([
  [
    'the Router that holds ours',
    (guard, ours, later) => express.Router().use('/admin', guard).use(ours, later),
    401,
  ],
  [
    'a Router further out',
    (guard, ours, later) =>
      express.Router().use('/admin', guard).use(express.Router().use(ours, later), later),
    404,
  ],
])('an alias that is sent out of %s meets nothing more in it', async (_name, arrange, status) => {
  const router = () => routerOf({ admin: { index: expose('json', () => 'secret') } }, { strict: false });
  const guarded = arrange(adminsOnly('router'), router(), router());
  const app = await listen(appOf(guarded, (_req, res) => res.sendStatus(401)));
  await app.get('/admin/').expect(401);
  await app.get('/admin.json').expect(status);
  await app.get('/admin.json').set('X-Admin', '1').expect(200);
});

test('an alias that was sent past our router is refused at a second mount of it', async () => {
  const router = routerOf({ admin: { index: expose('json', () => 'secret') } }, { strict: false });
  const first = express.Router().use('/admin', adminsOnly('router')).use(router);
  const app = await listen(appOf(first).use('/admin', deny).use(router));
  await app.get('/admin/').expect(403);
  await app.get('/admin.json').expect(404);
});

const multerMiddleware = (req, _res, next) =>
  req.readableEnded ? next(new Error('Unexpected end of form')) : req.resume().on('end', next);

test.each([
  ['ahead of a skipped route', (router) => router.use(multerMiddleware)],
  [
    'after a route that only the alias met',
    (router) => router.post('/books/:id', pass).use(multerMiddleware),
  ],
])('a body parser %s is not run again, since the body is gone', async (_name, arrange) => {
  const app = await serve((host) => host.use(arrange(express.Router()).delete('/books/:id', note('guard'))));
  await app.post('/books/1?_method=DELETE').field('a', 'b').expect(200, 'ours');
  expect(log).toEqual(['guard']);
});

test("after a guard's error, a second mount of the router still serves the error page", async () => {
  const router = routerOf(
    {
      admin: { index: expose('json', () => 1) },
      sorry: { index: expose(() => 'sorry') },
    },
    { strict: false },
  );
  const toPage = (_error, req, res, next) => {
    res.status(403);
    req.url = '/sorry/';
    next();
  };
  const app = await listen(
    appOf()
      .use('/admin', adminsOnly(new Error('No')))
      .use(router, toPage, router),
  );
  await app.get('/admin.json').expect(403, 'sorry');
});
