import { AsyncLocalStorage } from 'node:async_hooks';
import cors from 'cors';
import { rateLimit } from 'express-rate-limit';
import { abort, context, expose, redirect, RestController, secure, unlocked } from 'express-pecan';
import createError from 'http-errors';
import passportModule from 'passport';
import { Strategy as Bearer } from 'passport-http-bearer';
import { beforeEach, describe, expect, test } from 'vitest';
import { appOf, listen, routerOf, serveTree, thrownBy } from '../support/http.js';

const rest = (members) => Object.assign(new RestController(), members);
const says = (text) => expose(() => text);

let log;
beforeEach(() => {
  log = [];
});
const note = (name) => (_req, _res, next) => {
  log.push(name);
  next();
};
const check = (name) => () => log.push(name);

describe('the order', () => {
  const root = () => ({
    __use__: [note('root use')],
    checkPermissions: check('root check'),
    own: {
      __use__: [note('own use')],
      checkPermissions: check('own check'),
      index: says('own'),
      open: unlocked(says('open')),
    },
    marked: secure(
      { __use__: [note('marked use')], index: expose({ use: [note('method use')] }, () => 'marked') },
      check('mark'),
    ),
    books: rest({
      __use__: [note('books use')],
      getAll: says('all'),
      _lookup: expose((id, ...remainder) => {
        log.push('lookup');
        return id === '7' && [{ __use__: [note('found use')], index: says('found') }, remainder];
      }),
    }),
  });

  test.each([
    ['get', '/own/', 200, 'root use, root check, own use, own check, router use'],
    ['get', '/own/open', 200, 'root use, root check, own use, router use'],
    ['get', '/marked/', 200, 'root use, root check, marked use, mark, router use, method use'],
    ['get', '/books/7/', 200, 'root use, root check, books use, lookup, found use, router use'],
    ['put', '/books', 405, 'root use, root check, books use'],
    ['options', '/books', 204, 'root use, root check, books use, router use'],
    ['get', '/own', 302, 'root use, root check'],
    ['get', '/missing', 404, ''],
  ])('%s %s is a %i after: %s', async (method, path, status, order) => {
    await (await serveTree(root(), { use: [note('router use')] }))[method](path).expect(status);
    expect(log.join(', ')).toBe(order);
  });

  test.each([
    ['/marked/', 200, 'root use, marked use, mark, router use, method use'],
    ['/books/a.html', 404, 'root use, root check, books use, lookup, lookup'],
  ])('without strict, get %s is a %i after: %s', async (path, status, order) => {
    const app = await serveTree(root(), { use: [note('router use')], strict: false });
    await app.get(path).expect(status);
    expect(log.join(', ')).toBe(order);
  });
});

test('static lists add to those of base classes, and a field replaces', async () => {
  const hook = (name) => ({ before: check(name) });
  class Base {
    static __use__ = [note('base use')];
    static __hooks__ = [hook('base hook')];
    @expose() index() {}
  }
  class Middle extends Base {}
  class Sub extends Middle {
    static __use__ = [note('sub use')];
    static __hooks__ = [hook('sub hook')];
  }
  class Spreads extends Base {
    static __use__ = [...Base.__use__, note('more')];
  }
  class Replaces extends Base {
    __use__ = [note('field use')];
    __hooks__ = [];
  }
  const app = await serveTree(
    { sub: new Sub(), spreads: new Spreads(), replaces: new Replaces() },
    { strict: false },
  );
  const orderAt = async (path) => {
    await app.get(path);
    return log.splice(0).join(', ');
  };
  expect(await orderAt('/sub/')).toBe('base use, sub use, base hook, sub hook');
  expect(await orderAt('/spreads/')).toBe('base use, more, base hook');
  expect(await orderAt('/replaces/')).toBe('field use');
});

test("a controller that a _lookup elsewhere returns keeps its subtree's middlewares", async () => {
  const users = { index: says('users') };
  const shared = { index: says('shared') };
  const app = await serveTree(
    {
      __use__: [note('root')],
      admin: { __use__: [(_req, res) => res.sendStatus(403)], users, shared },
      shared,
      by: { _lookup: expose((name, ...remainder) => [{ users, shared }[name], remainder]) },
    },
    { strict: false },
  );
  await app.get('/by/users/').expect(403);
  expect(log).toEqual(['root']);
  await app.get('/by/shared/').expect(200);
  await app.get('/shared/').expect(200);
});

test('an internal redirect runs a list again only for ids that it has not seen', async () => {
  const noteId = (req, _res, next) => {
    log.push(req.params.id);
    next();
  };
  const show = expose({ args: ['id'] }, (id) => id);
  const move = expose({ args: ['id', 'to?'] }, (_id, to) => redirect(`/docs/show/${to}`, { internal: true }));
  const app = await serveTree({ __use__: [note('root')], docs: { __use__: [noteId], show, move } });
  await app.get('/docs/move/1?to=1').expect(200, '1');
  await app.get('/docs/move/1?to=2').expect(200, '2');
  expect(log).toEqual(['root', '1', 'root', '1', '2']);
});

test('a list runs once though an extension makes _lookup build its controller twice', async () => {
  class User {
    static __use__ = [note('user')];
    @expose() _lookup(file, ...remainder) {
      return [{ index: expose({ acceptNoncanonical: true }, () => file) }, remainder];
    }
  }
  const app = await serveTree(
    { _lookup: expose((_name, ...remainder) => [new User(), remainder]) },
    { strict: false },
  );
  await app.get('/ann/a.pdf').expect(200, 'a.pdf');
  expect(log).toEqual(['user']);
});

test("the status that a middleware sets for its error reaches the host's handler", async () => {
  const refuse = (_req, res, next) => {
    res.status(401);
    next(new Error('No'));
  };
  const root = { ours: { __use__: [refuse], index: says('x') }, theirs: expose('json', () => 1) };
  const app = await listen(appOf().use('/theirs', refuse).use(routerOf(root)));
  await app.get('/ours/').expect(401);
  await app.get('/theirs').expect(401);
  const withAliases = await listen(
    appOf()
      .use('/theirs', refuse)
      .use(routerOf(root, { strict: false })),
  );
  await withAliases.get('/theirs.json').expect(401);
});

test('a router in a list leaves the outer route and hooks as they were', async () => {
  const inner = routerOf({ other: says('other') });
  const root = { __use__: [inner], index: expose({ use: [inner] }, () => context().action) };
  await (await serveTree(root, { hooks: [{ before: check('before') }] })).get('/').expect(200, 'index');
  expect(log).toEqual(['before']);
});

test.each([true, false])('a list behaves as that of an Express route (strict: %s)', async (strict) => {
  const tenant = new AsyncLocalStorage();
  const fail = (_req, _res, next) => next(createError(403, 'No'));
  const index = expose(async () => {
    await null;
    return `${tenant.getStore()} ${context().action}`;
  });
  const app = await serveTree(
    {
      nested: {
        __use__: [[note('a'), [note('b')]], (_req, _res, next) => setImmediate(() => tenant.run('t7', next))],
        index,
      },
      refused: { __use__: [note('once'), fail, note('skipped')], _lookup: expose(() => {}) },
      handled: {
        __use__: [
          (_e, _req, res, _next) => res.send('early'),
          fail,
          (error, _req, res, _next) => res.send(error.message),
        ],
        index,
      },
      mended: { __use__: [async () => abort(400), (_error, _req, _res, next) => next()], index },
      passed: { __use__: [(_req, _res, next) => next('router')], index },
    },
    { strict },
  );
  await app.get('/nested/').expect(200, 't7 index');
  await app.get('/refused/a.html').expect(403);
  expect(log).toEqual(['a', 'b', 'once']);
  await app.get('/handled/').expect(200, 'No');
  await app.get('/mended/').expect(200, 'undefined index');
  await app.get('/passed/').expect(404, /Cannot GET/);
});

test.each([[cors()], [['cors']], [[undefined]]])(
  'a list that is not one of functions stops start-up (%#)',
  (__use__) => {
    expect(thrownBy(() => routerOf({ __use__, index: says('x') })).message).toMatch(
      /Controller\.__use__ must be/,
    );
  },
);

describe('with real packages', () => {
  async function serveApi({ failWithError = false, strict = true } = {}) {
    const passport = new passportModule.Passport();
    passport.use(
      new Bearer((token, done) => setImmediate(done, null, ['ann', 'bo'].includes(token) && { name: token })),
    );
    @secure(() => context().req.user.name === 'ann' || abort(403))
    class Api {
      __use__ = [
        cors(),
        rateLimit({ limit: 3 }),
        passport.authenticate('bearer', { session: false, failWithError }),
      ];
      books = rest({ delete: expose('json', (id) => `${context().req.user.name} deleted ${id}`) });
    }
    return listen(appOf(routerOf({ api: new Api(), health: says('up') }, { strict })));
  }
  const ORIGIN = { Origin: 'https://shop.example' };

  test('good credentials pass the check', async () => {
    const app = await serveApi();
    await app.delete('/api/books/1').auth('ann', { type: 'bearer' }).expect(200, '"ann deleted 1"');
    await app.delete('/api/books/1').auth('bo', { type: 'bearer' }).expect(403);
  });

  test.each([false, true])(
    'a preflight succeeds, and a 401 has the CORS headers (failWithError: %s)',
    async (failWithError) => {
      const app = await serveApi({ failWithError });
      await app
        .options('/api/books/1')
        .set(ORIGIN)
        .set('Access-Control-Request-Method', 'DELETE')
        .expect(204)
        .expect('Access-Control-Allow-Methods', /DELETE/);
      await app
        .delete('/api/books/1')
        .set(ORIGIN)
        .expect(401)
        .expect('Access-Control-Allow-Origin', '*')
        .expect('WWW-Authenticate', /Bearer/);
    },
  );

  test.each([true, false])(
    'refused requests count against the limit, once each (strict: %s)',
    async (strict) => {
      const app = await serveApi({ strict });
      await app.delete('/api/books/1.json').expect(401).expect('X-RateLimit-Remaining', '2');
      await app
        .delete('/api/books/1')
        .auth('bo', { type: 'bearer' })
        .expect(403)
        .expect('X-RateLimit-Remaining', '1');
      await app
        .get('/api/books/1')
        .auth('ann', { type: 'bearer' })
        .expect(405)
        .expect('X-RateLimit-Remaining', '0');
      await app.delete('/api/books/1').auth('ann', { type: 'bearer' }).expect(429);
      await app.get('/health').expect(200);
    },
  );
});
