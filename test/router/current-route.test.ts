import express from 'express';
import { abort, context, expose, hooks, redirect, RestController, secure } from 'express-pecan';
import { describe, expect, test } from 'vitest';
import { appOf, listen, routerOf, serveTree } from '../support/http.js';

const rest = (members) => Object.assign(new RestController(), members);
const showRoute = (options = {}) => expose('json', options, () => context().route);
const withArity = (length) =>
  expose(
    'json',
    Object.defineProperty(() => context().route, 'length', { value: length }),
  );

const library = () => ({
  index: showRoute(),
  about: { index: showRoute() },
  authors: rest({
    getOne: withArity(1),
    books: rest({
      getAll: withArity(1),
      getOne: showRoute({ args: ['authorId', 'id'] }),
      delete: showRoute({ args: ['authorId', 'id'] }),
    }),
  }),
  files: showRoute({ args: ['bucket', '...path'] }),
  search: showRoute({ args: ['words', 'page?'] }),
  users: {
    _lookup: expose({ args: ['id', '...rest'] }, (_id, ...remainder) => [
      { post: showRoute({ args: ['id'] }), index: showRoute() },
      remainder,
    ]),
  },
  teams: {
    _lookup: expose((_id, ...remainder) => [{ index: showRoute(), member: withArity(1) }, remainder]),
  },
  pages: { _default: showRoute() },
});

test.each([
  ['/', '/', [], {}],
  ['/about/', '/about/', [], {}],
  ['/authors/1', '/authors/:id', ['1'], { id: '1' }],
  ['/authors/1/books/', '/authors/:authorsId/books', ['1'], { authorsId: '1' }],
  ['/authors/1/books/a%2Fb?id=3', '/authors/:authorId/books/:id', ['1', 'a/b'], { authorId: '1', id: 'a/b' }],
  ['/files/b/x/y', '/files/:bucket/*path', ['b', 'x', 'y'], { bucket: 'b', path: ['x', 'y'] }],
  ['/search/a?page=2', '/search/:words', ['a'], { words: 'a' }],
  ['/users/7/', '/users/:id/', ['7'], { id: '7' }],
  ['/users/7/post/8', '/users/:id1/post/:id', ['7', '8'], { id1: '7', id: '8' }],
  ['/teams/7/', '/teams/:id/', ['7'], {}],
  ['/teams/7/member/8', '/teams/:teamsId/member/:arg', ['7', '8'], { arg: '8' }],
  ['/pages/a/b/c', '/pages/*rest', ['a', 'b', 'c'], {}],
])('GET %s is the route %s', async (path, pattern, ids, params) => {
  const app = await listen(appOf().use('/shop/:region', routerOf(library())));
  await app.get(`/shop/eu${path}`).expect(200, { pattern, method: 'GET', ids, params });
});

test.each([
  ['/about.json', '/about/', [], {}],
  ['/about/index', '/about/', [], {}],
  ['/authors/books/1/2.json', '/authors/:authorId/books/:id', ['1', '2'], { authorId: '1', id: '2' }],
  ['/search?words=a', '/search', [], {}],
  ['/authors/1', '/authors/:id', ['1'], {}],
  ['/authors/1/books/', '/authors/:authorsId/books', ['1'], {}],
  ['/teams/7/member/8', '/teams/:teamsId/member/:arg', ['7', '8'], {}],
])('without strict, GET %s is the route %s', async (path, pattern, ids, params) => {
  const app = await listen(appOf().use('/shop/:region', routerOf(library(), { strict: false })));
  await app.get(`/shop/eu${path}`).expect(200, { pattern, method: 'GET', ids, params });
});

test('without strict, the method is the one after _method', async () => {
  const app = await serveTree(library(), { strict: false });
  expect((await app.post('/authors/1/books/2?_method=delete')).body.method).toBe('DELETE');
});

describe('a check', () => {
  const owns = () => context().route.ids[0] === 'mine' || abort(403);
  const ownsOrLists = () => context().route.ids.length === 0 || owns();
  const account = () => expose('json', { args: ['id'] }, (id) => id);

  test('sees the id of the path, whatever the query or the body say', async () => {
    const app = await serveTree({ accounts: secure(rest({ getOne: account(), put: account() }), owns) });
    await app.get('/accounts/theirs?id=mine').expect(403);
    await app.put('/accounts/theirs').send({ id: 'mine' }).expect(403);
    await app.get('/accounts/mine?id=theirs').expect(200, '"mine"');
  });

  test('sees the controller and the action, and ahead of a _lookup what is known so far, and then the rest', async () => {
    const seen = [];
    const note = () => {
      const { route, action, controller } = context();
      return seen.push([route.pattern, route.ids, action, controller]);
    };
    const item = {
      show: secure(
        expose((_shop) => 'item'),
        note,
      ),
    };
    const items = { _lookup: expose((_id, ...remainder) => [item, remainder]) };
    const app = await serveTree({ shops: secure(rest({ getOne: account(), items }), note) });
    await app.get('/shops/1/items/2/show').expect(200);
    expect(seen).toEqual([
      ['/shops/:shopsId/items', ['1'], undefined, items],
      ['/shops/:id/items/:id2/show', ['1', '2'], 'show', item],
      ['/shops/:id/items/:id2/show', ['1', '2'], 'show', item],
    ]);
  });

  test('runs again for ids that it guards and could not see the first time', async () => {
    const statement = rest({ get: account() });
    const statements = { _lookup: expose((_year, ...remainder) => [statement, remainder]) };
    const app = await serveTree(
      {
        routed: rest({ checkPermissions: ownsOrLists, getOne: account(), _route: expose(() => {}) }),
        accounts: rest({ checkPermissions: ownsOrLists, getOne: account(), statements }),
      },
      { strict: false },
    );
    await app.get('/routed/theirs').expect(403);
    await app.get('/routed/mine').expect(200);
    await app.get('/accounts/statements/2026/theirs').expect(403);
    await app.get('/accounts/mine/statements/2026').expect(200);
  });

  test.each([
    ['_lookup', 'checkPermissions'],
    ['_lookup', 'secure'],
    ['_route', 'checkPermissions'],
    ['_route', 'secure'],
  ])('runs for each folder when %s returns one controller with %s', async (resolver, form) => {
    const seen = [];
    const check = () => {
      const name = context().route.ids.at(-1);
      return name === undefined || (seen.push(name) && name !== 'private');
    };
    const next = (name, ...remainder) => name && [folder, remainder];
    const ask = () => expose(resolver === '_lookup' ? next : (segments) => next(...segments));
    const folder = { index: expose(() => 'files'), [resolver]: ask() };
    if (form === 'secure') secure(folder, check);
    else folder.checkPermissions = check;
    const app = await serveTree({ folders: { [resolver]: ask() } });
    await app.get('/folders/a/a/b/').expect(200);
    expect(seen).toEqual(['a', 'a', 'b']);
    await app.get('/folders/team/private/').expect(401);
  });

  test('that never looks at the route runs once all the same', async () => {
    let runs = 0;
    const app = await serveTree(
      rest({ checkPermissions: () => ++runs, getOne: account(), _route: expose(() => {}) }),
    );
    await app.get('/1').expect(200);
    expect(runs).toBe(1);
  });

  test('runs for each record that _lookup leaves in locals', async () => {
    const find = () =>
      expose((name, ...remainder) => {
        if (!name) return name;
        context().res.locals.name = name;
        return [folder, remainder];
      });
    const folder = {
      checkPermissions: () => context().res.locals.name !== 'private',
      index: expose(() => 'files'),
      _lookup: find(),
    };
    const app = await serveTree({ _lookup: find() });
    await app.get('/team/open/').expect(200);
    await app.get('/team/private/').expect(401);
  });

  test.each(['check', '__use__'])(
    'or a __use__ ahead of a _lookup gets to see _method (%s)',
    async (kind) => {
      let counted = 0;
      const allows = () => context().route.method !== 'DELETE';
      const guard =
        kind === 'check'
          ? { checkPermissions: allows }
          : { __use__: [(_req, res, next) => (allows() ? next() : res.sendStatus(401))] };
      const book = rest({ delete: expose(() => 'deleted'), put: expose(() => 'put') });
      const books = { ...guard, _lookup: expose((_id, ...remainder) => [book, remainder]) };
      const app = await serveTree(
        {
          __use__: [
            (_req, _res, next) => {
              counted++;
              next();
            },
          ],
          books,
        },
        { strict: false },
      );
      await app.post('/books/1?_method=DELETE').expect(401);
      await app.post('/books/1').type('form').send('_method=DELETE').expect(401);
      await app.post('/books/1?_method=PUT').expect(200);
      expect(counted).toBe(3);
    },
  );

  test.each([
    ['req.params', () => context().req.params.id !== 'theirs', '/theirs'],
    ['the action', () => context().action !== 'getAll', '/'],
  ])('that missed %s ahead of a _route runs again', async (_name, checkPermissions, path) => {
    const app = await serveTree(
      rest({ checkPermissions, getAll: showRoute(), getOne: account(), _route: expose(() => {}) }),
    );
    await app.get(path).expect(401);
    await app.get('/mine').expect(200);
  });

  test('cannot change what the method receives', async () => {
    const app = await serveTree({ show: secure(account(), () => context().route.ids.pop()) });
    await app.get('/show/1').expect(200, '"1"');
  });

  test.each([
    ['/api/1', 'json'],
    ['/page', 'html'],
    ['/both', 'html'],
    ['/both.json', 'json', { strict: false }],
    ['/api/1/below/2', 'json'],
    ['/found/1.json', 'json', { strict: false }],
    ['/found/1', 'html'],
  ])('that refuses %s answers in %s', async (path, type, options = {}) => {
    const app = await serveTree(
      {
        checkPermissions: () => false,
        api: rest({ getOne: account(), _lookup: expose(() => {}) }),
        page: expose(() => 'page'),
        both: expose(
          'json',
          expose(() => 'both'),
        ),
        found: { _lookup: expose(() => {}) },
      },
      options,
    );
    await app.get(path).accept('*/*').expect(401).expect('Content-Type', new RegExp(type));
  });
});

describe("Express's own route and params", () => {
  const seen = ({ route, params }) => ({ path: route?.path ?? null, params: { ...params } });
  const show = (args) => expose('json', { args }, () => seen(context().req));

  test.each([false, true])(
    'are set beside those of the mount, and outlast the answer (hooks: %s)',
    async (hooked) => {
      let logged;
      const logger = (req, res, next) => {
        res.on('finish', () => {
          logged = req.baseUrl + req.route.path;
        });
        next();
      };
      const host = appOf(logger, hooked ? hooks([{ before() {} }]) : []);
      const app = await listen(
        host.use('/t/:tenant', routerOf({ books: rest({ getOne: show(['id']) }), clash: show(['tenant']) })),
      );
      await app.get('/t/a/books/42').expect(200, { path: '/books/:id', params: { tenant: 'a', id: '42' } });
      expect(logged).toBe('/t/a/books/:id');
      await app.get('/t/a/clash/b').expect(200, { path: '/clash/:tenant', params: { tenant: 'a' } });
    },
  );

  test('follow an internal redirect', async () => {
    const app = await serveTree({
      old: expose({ args: ['key'] }, (key) => redirect(`/now/${key}`, { internal: true })),
      now: show(['id']),
    });
    await app.get('/old/1').expect(200, { path: '/now/:id', params: { id: '1' } });
  });

  test('are put back for a request that goes on', async () => {
    const router = routerOf({
      skip: expose({ args: ['id'], use: [(_req, _res, next) => next('route')] }, () => {}),
    });
    const after = (req, res) => res.json(seen(req));
    await (await listen(appOf(router, after))).get('/skip/1').expect(200, { path: null, params: {} });
    await (
      await listen(appOf(express.Router().get('/skip/:key', router, after)))
    )
      .get('/skip/1')
      .expect(200, { path: '/skip/:key', params: { key: '1' } });
  });

  test('give context().route on a plain route', async () => {
    const host = appOf(hooks([{ before() {} }])).get('/books/:id', (_req, res) => res.json(context().route));
    await (
      await listen(host)
    )
      .get('/books/1')
      .expect(200, { pattern: '/books/:id', method: 'GET', ids: ['1'], params: { id: '1' } });
  });
});
