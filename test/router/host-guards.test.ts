import { AsyncLocalStorage } from 'node:async_hooks';
import { createServer } from 'node:http';
import express from 'express';
import { rateLimit } from 'express-rate-limit';
import {
  context,
  errorDocuments,
  expose,
  hooks,
  redirect,
  RestController,
  secure,
  when,
} from 'express-pecan';
import createError from 'http-errors';
import { beforeEach, describe, expect, test } from 'vitest';
import { tempFolder } from '../support/files.js';
import { appOf, captureWarnings, listen, raw, routerOf, showError } from '../support/http.js';

const rest = (members) => Object.assign(new RestController(), members);
const json = (args = []) => expose('json', { args }, () => context().action);
const deny = (_req, res, _next) => res.sendStatus(403);

let log;
beforeEach(() => {
  log = [];
});
const note = (req, _res, next) => {
  log.push(`${req.method} ${req.baseUrl}|${req.url}`);
  next();
};

const tree = () => ({
  admin: { index: json(), users: json(), save: when('index', 'POST', 'json', (_id) => 'save') },
  café: json(),
  login: json(),
  books: rest({
    getAll: json(),
    post: json(),
    getOne: json(['id']),
    delete: json(['id']),
    head: json(['id']),
  }),
  authors: rest({
    getOne: json(['id']),
    books: rest({ getOne: json(['authorId', 'id']) }),
    notes: {
      _lookup: expose((_id, ...remainder) => {
        log.push('lookup');
        return [{ show: json(['authorId']) }, remainder];
      }),
    },
  }),
});
const serve = (arrange, options = {}) =>
  listen(arrange(appOf()).use(routerOf(tree(), { ...options, strict: false }), showError));
const statusOf = async (app, line, options = {}) => {
  const [method, path] = line.split(' ');
  return (await raw(app, path, { method, ...options })).status;
};

test.each([
  ['use', '/admin', 'GET /admin.json'],
  ['use', '/admin', 'GET /admin.JSON'],
  ['use', /^\/admin(?=\/|$)/, 'GET /admin.json'],
  ['use', /^\/admin/, 'GET /admin.json'],
  ['get', '/admin/', 'GET /admin/index'],
  ['get', '/admin/', 'HEAD /admin/index.json'],
  ['get', '/admin/users', 'GET /admin/users//'],
  ['get', '/admin/users', 'GET http://localhost/admin/users.json'],
  ['post', '/admin/index/:id', 'POST /admin/7'],
  ['post', '/admin/:id', 'POST /admin//7'],
  ['use', '/authors/:id/books', 'GET /authors/1//books/2'],
  ['use', '/authors/:id/books', 'GET /authors//1/books/2'],
  ['use', '/authors/:id/books', 'GET /authors/books/1/2'],
  ['use', '/authors/:id/books', 'GET /authors/1#/books/2'],
  ['use', '/authors/:id/notes', 'GET /authors/notes/5/show/1'],
  ['use', '/authors/1', 'GET /authors/%31/books/2'],
  ['delete', '/books/:id', 'POST /books/1?_method=DELETE'],
  ['get', '/books/:id', 'POST /books/1?_method=head'],
  ['head', '/books/:id', 'POST /books/1?_method=head'],
  ['all', '/login', 'POST /login.json'],
])('app.%s(%s, deny) refuses %s', async (kind, path, line) => {
  expect(await statusOf(await serve((app) => app), line)).toBe(200);
  expect(await statusOf(await serve((app) => app[kind](path, deny)), line)).toBe(403);
});

test("a guard on an HTTP method refuses a form's _method", async () => {
  const app = await serve((host) => host.delete('/books/:id', deny));
  await app.post('/books/1').type('form').send('_method=delete').expect(403);
});

test('a guard holds under strict and case-sensitive routing', async () => {
  const host = express().enable('strict routing').enable('case sensitive routing');
  const app = await listen(
    host
      .get('/books/:id', deny)
      .use('/caf%C3%A9', deny)
      .use(routerOf(tree(), { strict: false })),
  );
  for (const line of ['GET /books/1/', 'GET /caf%c3%a9']) expect(await statusOf(app, line)).toBe(403);
});

test('an empty segment just after the mount path gets nobody in', async () => {
  const app = await listen(
    appOf()
      .use('/api/admin', deny)
      .use('/api', routerOf(tree(), { strict: false })),
  );
  expect([403, 404]).toContain(await statusOf(app, 'GET /api//admin/users'));
});

test('a limiter counts every alias, once', async () => {
  const app = await serve((host) => host.use('/login', rateLimit({ limit: 2 })));
  await app.post('/login.json').expect(200);
  await app.post('/login/').expect(200);
  await app.post('/login.json').expect(429);
});

describe('a name with a needless escape', () => {
  test.each([
    ['/%61dmin/users?a=%61', '/admin/users?a=%61'],
    ['/admin/%75sers.json', '/admin/users.json'],
    ['/admin/%69ndex', '/admin/index'],
    ['/c%61f%C3%A9', '/caf%C3%A9'],
    ['/authors/%31/n%6Ftes/5/show', '/authors/%31/notes/5/show'],
  ])('%s gets a 308 to %s, before anything runs', async (path, location) => {
    const app = await listen(
      appOf().use(
        '/t',
        routerOf(
          secure(tree(), () => log.push('check')),
          { strict: false },
        ),
      ),
    );
    const { status, headers } = await raw(app, `/t${path}`, { method: 'PUT' });
    expect([status, headers.location, log]).toEqual([308, `/t${location}`, []]);
  });

  test('is left alone if it matches nothing, and never leads to another host', async () => {
    expect(await statusOf(await serve((app) => app), 'GET /%61dmin/missing')).toBe(404);
    const app = await listen(appOf(routerOf(rest({ admin: tree().admin }), { strict: false })));
    expect((await raw(app, '//%61dmin/users')).headers.location).toBe('/admin/users');
  });
});

describe('skipped middlewares', () => {
  test('run once, in order, ahead of our checks, and see the canonical URL', async () => {
    const seen = (req, _res, next) => {
      log.push(`${req.originalUrl} ${req.params.id} ${req.query.a}`);
      next();
    };
    const root = secure(tree(), () =>
      log.push(`check ${context().req.method} ${context().req.originalUrl} ${context().req.url}`),
    );
    const host = appOf(note).use('/v1/books', note).delete('/v1/books/:id', note, seen);
    const app = await listen(
      host.use('/v1', routerOf(root, { strict: false })).delete('/v1/books/:id', deny),
    );
    await app.post('/v1/books/1.json?_method=DELETE&a=b').expect(200, '"delete"');
    expect(log).toEqual([
      'POST |/v1/books/1.json?_method=DELETE&a=b',
      'POST /v1/books|/1.json?_method=DELETE&a=b',
      'DELETE |/v1/books/1?_method=DELETE&a=b',
      '/v1/books/1?_method=DELETE&a=b 1 b',
      'check POST /v1/books/1.json?_method=DELETE&a=b /books/1.json?_method=DELETE&a=b',
    ]);
  });

  test('include the earlier handlers of their own route, and of no other', async () => {
    const app = await serve((host) => {
      host.all('/books/:id', note).route('/books/:id').all(note).delete(note);
      return host;
    });
    await app.post('/books/1?_method=DELETE').expect(200);
    expect(log.map((line) => line.split(' ')[0])).toEqual(['POST', 'POST', 'DELETE', 'DELETE']);
  });

  test('do include one that took a name for its id', async () => {
    const owns = (req, res, next) => (req.params.id === 'books' ? next() : res.sendStatus(403));
    const app = await serve((host) => host.use('/authors/:id', owns));
    await app.get('/authors/books/books/2').expect(200);
    await app.get('/authors/books/theirs/2').expect(403);
  });

  test.each([
    [
      'in a Router',
      (host, owns) => host.use('/authors/:id', express.Router({ mergeParams: true }).use(owns)),
    ],
    ['by a regular expression', (host, owns) => host.use(/^\/authors\/([^/]+)/, owns)],
  ])('do include one that did so %s', async (_name, mount) => {
    const owns = (req, res, next) =>
      Object.values(req.params).includes('theirs') ? res.sendStatus(403) : next();
    await (await serve((host) => mount(host, owns))).get('/authors/books/theirs/2').expect(403);
  });

  test('include app.param on its own, and again for a skipped route, which it may have shut off', async () => {
    const owns = (_req, res, next, id) => {
      log.push(id);
      return id === 'theirs' ? res.sendStatus(403) : next();
    };
    const app = await serve((host) =>
      host
        .param('id', owns)
        .use('/authors/:id', express.Router())
        .get('/authors/:id/books/2', (_req, _res, next) => next()),
    );
    await app.get('/authors//theirs/books/3').expect(403);
    await app.get('/authors/mine/books/2.json').expect(200);
    expect(log).toEqual(['theirs', 'mine', 'mine']);
  });

  test('include those on the route that holds the router', async () => {
    const router = routerOf(tree(), { strict: false });
    const shared = appOf();
    shared.route(/.*/).delete(deny).all(router);
    await (await listen(shared)).post('/books/1?_method=DELETE').expect(403);
    await (await listen(shared)).post('/books/1?_method=GET').expect(200);
    await (
      await listen(appOf().post(/.*/, router).delete(/.*/, deny, router))
    )
      .post('/books/1?_method=DELETE')
      .expect(404);
  });

  test('run once for two routers, and leave out static files', async () => {
    const skips = routerOf(
      {
        login: expose('json', { use: [(_req, _res, next) => next('route')] }, () => {}),
      },
      { strict: false },
    );
    const app = await serve((host) => host.use('/login', note, express.static(tempFolder())).use(skips));
    await app.get('/login.json').expect(200);
    expect(log).toHaveLength(1);
  });

  test('may be another router, which leaves our route and our hooks as they were', async () => {
    const seen = () => log.push(`${context().action} ${context().extension} ${context().route.pattern}`);
    const serveBehind = (other) =>
      serve((host) => host.use('/admin', routerOf(other, { strict: false })), { hooks: [{ before: seen }] });
    await (await serveBehind({ stats: json() })).get('/admin.json').expect(200, '"index"');
    expect(log).toEqual(['index .json /admin/']);
    await (await serveBehind({ index: expose(() => 'first') })).get('/admin.json').expect(200, 'first');
  });

  test('come before a _lookup', async () => {
    await (
      await serve((app) => app.use('/authors/:id/notes', deny))
    )
      .get('/authors/1//notes/5/show')
      .expect(403);
    expect(log).toEqual([]);
    await (
      await serve((app) => app.use('/authors/:id/notes', note))
    )
      .get('/authors/1//notes/5/show.json')
      .expect(200);
    expect(log).toEqual([expect.stringContaining('/authors/1/notes|'), 'lookup']);
  });

  test('have app.param, their own app, and hand on their async context', async () => {
    const tenant = new AsyncLocalStorage();
    const guards = express().set('name', 'guards');
    guards.param('id', (_req, _res, next, id) => {
      log.push(id);
      next();
    });
    guards.delete('/books/:id', (req, _res, next) => tenant.run(req.app.get('name'), next));
    const books = rest({ delete: expose((_id) => `${tenant.getStore()} ${context().req.app.get('name')}`) });
    const app = await listen(
      appOf(guards)
        .set('name', 'main')
        .use(routerOf({ books }, { strict: false })),
    );
    await app.post('/books/7?_method=DELETE').expect(200, 'guards main');
    expect(log).toEqual(['7']);
  });

  test("fail to the host's error handlers, earlier and later", async () => {
    const refuse = (_req, _res, next) => next(createError(403, 'No'));
    const early = (error, _req, res, _next) => res.status(418).send(error.message);
    await (
      await serve((app) => app.use('/admin', refuse))
    )
      .get('/admin.json')
      .expect(403, { forwarded: 'No' });
    await (await serve((app) => app.use('/admin', refuse).use(early))).get('/admin.json').expect(418, 'No');
  });

  test("can keep the request from the router by next('router')", async () => {
    const inner = express
      .Router()
      .use('/admin', (_req, _res, next) => next('router'))
      .use(routerOf(tree(), { strict: false }));
    await (
      await listen(appOf(inner, (req, res) => res.status(404).send(req.url)))
    )
      .get('/admin.json')
      .expect(404, '/admin.json');
  });

  test('stay behind a middleware that leaves their Router or their route', async () => {
    const old = (_req, res) => res.send('old');
    const retired = express
      .Router()
      .use((_req, _res, next) => next('router'))
      .post('/login', old);
    const app = await serve((host) => {
      host
        .use(retired)
        .route('/books/:id')
        .all((_req, _res, next) => next('route'))
        .delete(old);
      return host;
    });
    await app.post('/login.json').expect(200, '"login"');
    await app.post('/books/1?_method=DELETE').expect(200, '"delete"');
  });

  test('leave the log with the request as it was sent', async () => {
    const logger = (req, res, next) => {
      res.on('finish', () => log.push(`${req.method} ${req.originalUrl}`));
      next();
    };
    await (
      await serve((app) => app.use(logger).delete('/books/:id', deny))
    )
      .post('/books/1.json?_method=DELETE')
      .expect(403);
    expect(log).toEqual(['POST /books/1.json?_method=DELETE']);
  });

  test('are none for a request that we do not serve', async () => {
    const files = express.static(tempFolder({ 'admin.js': 'script' }));
    const root = { admin: { index: json(), _route: expose(() => {}) }, books: tree().books };
    const app = await listen(
      appOf()
        .use('/admin', deny)
        .put('/books/:id', deny)
        .use(routerOf(root, { strict: false }), files),
    );
    await app.get('/admin.js').expect(200);
    await app.post('/books/1?_method=PUT').expect(405);
  });
});

describe.each([false, true])('an old page (hooks: %s)', (hooked) => {
  const page = (_req, res) => res.send('old page');
  const withHooks = (app) => (hooked ? app.use(hooks([{ before() {} }])) : app);

  test("stands beside the new .json, which its route's guards still cover", async () => {
    const app = await serve((host) => withHooks(host).get('/books', note, page).get('/admin/', deny, page));
    await app.get('/books').expect(200, 'old page');
    await app.get('/books.json').expect(200, '"getAll"');
    expect(log).toEqual(['GET |/books', 'GET |/books']);
    await app.get('/admin.json').expect(403);
  });

  test('is only ever a GET handler that shows that it takes no next', async () => {
    const closed = (_req, res) => res.sendStatus(403);
    const app = await serve((host) =>
      withHooks(host)
        .all('/login', closed)
        .post('/books', closed)
        .get('/books', (...args) => deny(...args)),
    );
    for (const line of ['GET /login', 'GET /login.json', 'POST /books.json', 'GET /books.json'])
      expect(await statusOf(app, line)).toBe(403);
  });
});

describe('the router is found', () => {
  const guarded = (host) => host.use('/v1/admin', deny);
  const wrapLayers = (host, link) => {
    for (const layer of (host._router ?? host.router).stack) {
      const { handle } = layer;
      layer.handle = link((req, res, next) => handle(req, res, next), handle);
    }
    return host;
  };
  test.each([
    [
      'in a sub-app of a sub-app',
      (router) => guarded(appOf()).use('/v1', express().use(express().use(router))),
    ],
    [
      'in a sub-app on a Router',
      (router) => guarded(appOf()).use(express.Router().use('/v1', express().use(router))),
    ],
    [
      'after a sub-app that holds the guard',
      (router) => appOf(guarded(express()), express()).use('/v1', router),
    ],
    [
      'after a Router that holds the guard',
      (router) => appOf().use('/:version', express.Router().use('/admin', deny)).use('/v1', router),
    ],
    ['at its second mount', (router) => guarded(appOf().use('/v0', router)).use('/v1', router)],
    [
      'as the handler of a route',
      (router) => guarded(appOf()).use('/v1', express.Router().get(/.*/, router)),
    ],
    [
      'beside error documents',
      (router) =>
        guarded(appOf())
          .use('/v1', router)
          .use(errorDocuments({ 500: '/oops' }))
          .use(showError),
    ],
    [
      'after error documents',
      (router) => guarded(appOf(errorDocuments({ 500: '/oops' }))).use('/v1', router),
    ],
    [
      'under a tracer that names what it wrapped',
      (router) =>
        wrapLayers(guarded(appOf()).use(express.Router().use('/v1', router)), (wrapper, __original) =>
          Object.assign(wrapper, { __original }),
        ),
    ],
    [
      'under one that copies its properties',
      (router) => wrapLayers(guarded(appOf()).use(express.Router().use('/v1', router)), Object.assign),
    ],
    [
      'under one that does neither',
      (router) => wrapLayers(guarded(appOf()).use('/v1', router), (wrapper) => wrapper),
    ],
    [
      'in an app that a function calls',
      (router) =>
        (
          (app) => (req, res) =>
            app(req, res)
        )(guarded(appOf()).use('/v1', router)),
    ],
    [
      "in an app that another app's handler calls",
      (router) => ((app) => appOf((req, res) => app(req, res)))(guarded(appOf()).use('/v1', router)),
    ],
  ])('%s', async (_name, mount) => {
    const app = await listen(mount(routerOf(tree(), { strict: false })), createServer);
    await app.get('/v1/admin.json').expect(403);
    await app.get('/v1/login.json').expect(200);
  });
});

test.each([
  [
    'a Router',
    (router) =>
      ((inner) => appOf((req, res, next) => inner(req, res, next)))(
        express.Router().use('/admin', deny).use(router),
      ),
  ],
  [
    'the router',
    (router) =>
      appOf()
        .use('/admin', deny)
        .use((req, res, next) => router(req, res, next)),
  ],
])('behind a function that hides %s, only canonical URLs are served', async (_name, mount) => {
  const warnings = captureWarnings();
  const app = await listen(mount(routerOf(tree(), { strict: false })));
  for (const line of [
    'GET /admin.json',
    'GET /authors/books/1/2',
    'GET /books//1',
    'POST /books/1?_method=DELETE',
  ])
    expect(await statusOf(app, line), line).toBe(404);
  for (const line of ['GET /books/1', 'GET /books/', 'GET /books/a%40b', 'GET /authors/1/notes/5/show'])
    expect(await statusOf(app, line), line).toBe(200);
  expect(warnings).toEqual([expect.stringMatching(/^PECAN_HIDDEN_MOUNT/)]);
});

test("an outer app's guard holds when its handler calls ours", async () => {
  captureWarnings();
  const inner = appOf(routerOf(tree(), { strict: false }));
  await (
    await listen(
      appOf()
        .use('/admin', deny)
        .use((req, res) => inner(req, res)),
    )
  )
    .get('/admin.json')
    .expect(404);
});

describe('a URL that the application rewrites', () => {
  const strip = (req) => {
    req.url = req.url.replace(/^\/en/, '');
  };
  const stripper = (req, _res, next) => {
    strip(req);
    next();
  };
  const hook = { hooks: [{ onRoute: ({ req }) => strip(req) }] };

  test('meets the guards on either side of a middleware', async () => {
    const app = await serve((host) => host.use('/en/admin', deny).use(stripper).use('/login', deny));
    await app.get('/en/admin.json').expect(403);
    await app.get('/en/login.json').expect(403);
    await app.get('/en/books.json').expect(200);
  });

  test('meets those of the URL that was sent, for a hook', async () => {
    const app = await serve((host) => host.use('/en/admin', deny).use('/login', deny), hook);
    await app.get('/en/admin.json').expect(403);
    await app.get('/en/login').expect(200);
  });

  test('meets those of the URL that was sent, for _route and an internal redirect', async () => {
    const root = {
      ...tree(),
      _route: expose(([first, ...others]) => first === 'v2' && [root, ['admin', ...others]]),
      old: expose(() => redirect('/admin/users.json', { internal: true })),
    };
    const app = await listen(
      appOf()
        .use('/admin', deny)
        .get('/v2/users', note)
        .use(routerOf(root, { strict: false })),
    );
    await app.get('/v2/users.json').expect(200);
    await app.get('/old').expect(200);
    expect(log).toEqual(['GET |/v2/users']);
  });
});

test('a canonical URL reads no layers', async () => {
  const host = appOf()
    .use('/admin', note)
    .use('/v1', routerOf(tree(), { strict: false }));
  const layer = (host._router ?? host.router).stack.at(-2);
  const { match } = layer;
  let matches = 0;
  layer.match = (path) => {
    matches++;
    return match.call(layer, path);
  };
  const app = await listen(host);
  const lines = [
    'GET /v1/admin/',
    'GET /v1/caf%C3%A9?a=b',
    'DELETE /v1/books/a%2Fb',
    'GET /v1/authors/1/notes/5/show',
  ];
  for (const line of lines) expect(await statusOf(app, line)).toBe(200);
  expect(matches).toBe(lines.length);
});
