// A route that has moved into the router with `fromExpress` keeps what its app gave it.
import express from 'express';
import { context, expose, fromExpress, pecanRouter, RestController, secure } from 'express-pecan';
import createError from 'http-errors';
import { describe, expect, test } from 'vitest';
import { appOf, captureWarnings, listen, showError } from '../support/http.js';

const showParams = (req, res) => res.json({ ...req.params, loaded: req.loaded });

describe.each([true, false])('with strict: %s', (strict) => {
  const routerWith = (handler, options = {}) => {
    const one = expose({ path: 'docs/:id', methods: ['GET', 'DELETE'], ...options }, fromExpress(handler));
    return pecanRouter({ one }, { strict });
  };

  test.each([
    ['answers', (_req, res) => res.sendStatus(403), 403, 'Forbidden'],
    ['fails', (_req, _res, next) => next(createError(403)), 403, '{"forwarded":"Forbidden"}'],
    ['throws', () => JSON.parse(''), 500, /forwarded/],
    ['skips the route', (_req, _res, next) => next('route'), 200, 'later'],
  ])('a callback of app.param that %s stops the handler', async (_name, callback, status, body) => {
    const host = appOf().param('id', callback);
    host.use(routerWith(showParams), (_req, res) => res.send('later'), showError);
    const app = await listen(host);
    await app.get('/docs/1').expect(status, body);
  });

  test("callbacks run in the URL's order, ahead of the use list, and may change a param", async () => {
    const log = [];
    class Books extends RestController {
      getOne = expose(
        { use: [(req, _res, next) => next(void log.push(req.loaded))] },
        fromExpress(showParams),
      );
    }
    class Authors extends RestController {
      books = new Books();
      getOne = expose({ args: ['authorId'] }, fromExpress(showParams));
    }
    const host = appOf();
    host.param(['id', 'authorId'], (req, _res, next, value, name) => {
      log.push(`${name} ${value}`);
      req.params[name] = Number(value);
      next();
    });
    host.param('id', (req, _res, next, value) => {
      req.loaded = `book ${value}`;
      setImmediate(next);
    });
    const app = await listen(host.use(pecanRouter({ authors: new Authors() }, { strict })));
    await app.get('/authors/1/books/2').expect({ authorId: 1, id: 2, loaded: 'book 2' });
    expect(log).toEqual(['authorId 1', 'id 2', 'book 2']);
  });

  test.each([
    ['Router', () => express.Router()],
    ['sub-app', () => express()],
  ])('in a %s, the callbacks are those of the place where it is mounted', async (_name, make) => {
    const loadAs = (name) => (req, _res, next) => {
      req.loaded = [...(req.loaded ?? []), name];
      next();
    };
    const router = routerWith(showParams);
    const host = appOf().param('id', loadAs('app'));
    for (const name of ['a', 'b']) host.use(`/${name}`, make().param('id', loadAs(name)).use(router));
    const app = await listen(host);
    for (const name of ['a', 'b']) await app.get(`/${name}/docs/1`).expect({ id: '1', loaded: [name] });
  });

  test("behind a function of the app's own, the app's callbacks run", async () => {
    const router = routerWith(showParams);
    const host = appOf().param('id', (_req, res) => res.sendStatus(403));
    const app = await listen(host.use((req, res, next) => router(req, res, next)));
    await app.get('/docs/1').expect(403);
  });

  test("its own id wins over the mount's, which a check still reads, with a warning", async () => {
    const warnings = captureWarnings();
    const seen = [];
    const check = () => seen.push(context().route.params.id, context().req.params.id);
    const one = secure(expose({ path: 'docs/:id', methods: ['DELETE'] }, fromExpress(showParams)), check);
    const app = await listen(appOf().use('/:org/teams/:id', pecanRouter({ one }, { strict })));
    await app.delete('/acme/teams/1/docs/2').expect({ org: 'acme', id: '2' });
    expect(seen).toEqual(['2', '1']);
    expect(warnings).toEqual([expect.stringMatching(/^PECAN_MISPLACED_IDS .*mount path.*'id'/)]);
  });

  const rewrite = (req, _res, next) => {
    req.url = '/new?page=2';
    if (process.env.EXPRESS === '4') req.query = { page: '2', added: 'yes' };
    next();
  };
  const pass = (_req, _res, next) => next();

  test.each([
    ['a handler', () => routerWith(rewrite)],
    ['its use list', () => routerWith(pass, { use: [rewrite] })],
  ])('the URL and the query that %s sets stay after next()', async (_name, makeRouter) => {
    const host = appOf().use('/api', makeRouter());
    const app = await listen(host.get('/api/new', (req, res) => res.json(req.query)));
    await app.get('/api/docs/1').expect({ page: '2', ...(process.env.EXPRESS === '4' && { added: 'yes' }) });
  });

  test("a hook's rewrite is still undone when the handler only calls next()", async () => {
    const one = expose({ path: 'docs/:id' }, fromExpress(pass));
    const onRoute = ({ req }) => {
      req.url = '/docs/1';
    };
    const router = pecanRouter({ one }, { strict, hooks: [{ onRoute }] });
    const app = await listen(appOf(router, (req, res) => res.send(req.url)));
    await app.get('/old').expect('/old');
  });
});
