import express from 'express';
import {
  context,
  expose,
  mountAt,
  pecanRouter,
  redirect,
  RestController,
  secure,
  unlocked,
  when,
} from 'express-pecan';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { appOf, captureWarnings, listen, raw, serveTree, thrownBy } from '../support/http.js';
import { listingOf } from '../support/listing.js';
import { describeTree } from '../support/openapi.js';

const strict = { strict: true };
const echo = (options = {}) => expose('json', options, (...args) => args);
const rest = (members) => Object.assign(new RestController(), members);
const routesOf = (root) =>
  listingOf(root, strict)
    .rows.map(({ method, pattern }) => `${method} ${pattern}`)
    .sort();

describe('HTTP methods', () => {
  const root = {
    read: echo(),
    write: echo({ body: z.object({}) }),
    csv: echo({ consumes: 'text/csv' }),
    stream: echo({ body: false }),
    both: echo({ methods: ['PUT', 'DELETE'] }),
    save: when('read', 'POST', () => 'saved'),
  };

  test.each([
    ['/read', 'GET, HEAD, OPTIONS, POST'],
    ['/write', 'OPTIONS, POST'],
    ['/csv', 'OPTIONS, POST'],
    ['/stream', 'OPTIONS, POST'],
    ['/both', 'DELETE, OPTIONS, PUT'],
  ])('%s allows %s', async (path, allow) => {
    const app = await serveTree(root, strict);
    for (const { headers } of [await app.options(path).expect(204), await app.patch(path).expect(405)])
      expect(headers.allow.split(', ').sort().join(', ')).toBe(allow);
  });

  test('passUnknownMethods gives the others to the rest of the app', async () => {
    await (await serveTree(root, { ...strict, passUnknownMethods: true })).patch('/read').expect(404);
  });

  test('_method is ignored, unless a middleware ahead has applied it', async () => {
    const books = rest({ getOne: echo({ args: ['id'] }), delete: echo({ args: ['id'] }) });
    const app = await serveTree({ books }, strict);
    await app.post('/books/1?_method=DELETE').expect(405);
    await app.post('/books/1').type('form').send('_method=DELETE').expect(405);
    const override = (req, _res, next) => {
      req.method = req.query._method;
      next();
    };
    await (
      await listen(appOf(override, pecanRouter({ books }, strict)))
    )
      .post('/books/1?_method=DELETE')
      .expect(['1']);
  });
});

describe('URLs', () => {
  const books = rest({
    getOne: echo({ args: ['authorId', 'id'] }),
    delete: echo({ args: ['authorId', 'id'] }),
  });
  const root = { admin: { index: echo() }, authors: rest({ getOne: echo({ args: ['id'] }), books }) };

  test.each([
    '/admin/index',
    '//admin/',
    '/admin//',
    '/%61dmin/',
    '/Admin/',
    '/admin.json',
    '/authors/books/1/2',
    '/authors//1',
    '/authors?id=1',
    '/authors/1/books?id=2',
  ])('%s goes on to the rest of the app', async (path) => {
    const app = await listen(appOf(pecanRouter(root, strict), (req, res) => res.send(`host ${req.url}`)));
    expect((await raw(app, path)).text).toBe(`host ${path}`);
  });

  test("an extension is part of the id, and a child's name may be one", async () => {
    const app = await serveTree(root, strict);
    await app.delete('/authors/1/books/package.json').expect(['1', 'package.json']);
    await app.get('/authors/books').expect(['books']);
  });

  test('an index still gets its slash', async () => {
    await (await serveTree(root, strict)).get('/admin?a=1').expect(302).expect('Location', '/admin/?a=1');
    await (await serveTree(root, { ...strict, forceCanonical: false })).get('/admin').expect(200);
  });

  test('under a mount, the slash is added however often the index has been served', async () => {
    const app = await listen(appOf().use('/site', pecanRouter({ index: echo() }, strict)));
    await app.get('/site/').expect(200);
    await app.get('/site').expect(302);
  });

  test("with Express's strict routing, a last slash counts", async () => {
    const app = await listen(express().enable('strict routing').use(pecanRouter(root, strict)));
    await app.get('/authors/1').expect(200);
    await app.get('/authors/1/').expect(404);
    await app.get('/admin/').expect(200);
  });

  test("a guard that tests req.method and req.path holds, and nothing of the host's runs twice", async () => {
    let runs = 0;
    const guard = (req, res, next) => {
      runs++;
      return req.method === 'DELETE' || req.path === '/admin/' ? res.sendStatus(403) : next();
    };
    const app = await listen(appOf(guard, pecanRouter(root, strict)));
    await app.post('/authors/1/books/2?_method=DELETE').expect(405);
    await app.get('/admin.json').expect(404);
    expect(runs).toBe(2);
  });

  test('_lookup and _default get their segments with nothing cut or dropped', async () => {
    const _lookup = expose((name, ...others) => [
      { _default: expose('json', (...left) => [name, left]) },
      others,
    ]);
    const app = await serveTree({ users: { _lookup } }, strict);
    await app.post('/users/a%20b.json/index//c.json').expect(['a b.json', ['index', '', 'c.json']]);
  });

  test('an internal redirect leads to a route by its one URL', async () => {
    const old = expose(() => redirect('/authors/1', { internal: true }));
    await (await serveTree({ ...root, old }, strict)).get('/old').expect(['1']);
  });
});

test('a pattern has the ids of REST, and the required args of a GET or DELETE outside it', () => {
  expect(
    routesOf({
      search: echo({ args: ['words', 'page?'] }),
      signIn: echo({ args: ['name'], methods: ['POST'] }),
      double: expose((number) => number),
      files: echo({ args: ['...path'] }),
      books: rest({
        _customActions: { checkout: ['POST'], find: ['GET'] },
        getAll: echo({ args: ['page?'] }),
        getOne: echo({ args: ['isbn', 'format?'] }),
        post: echo({ args: ['key'] }),
        put: echo({ args: ['isbn', 'title'] }),
        delete: echo({ args: ['isbn?'] }),
        checkout: echo({ args: ['bookid'] }),
        find: echo({ args: ['paid'] }),
        covers: rest({ getAll: echo() }),
      }),
    }),
  ).toEqual([
    'DELETE /books/:isbn',
    'GET /books',
    'GET /books/:isbn',
    'GET /books/:isbn/covers',
    'GET /books/find',
    'GET /double/:arg',
    'GET /files',
    'GET /files/*path',
    'GET /search/:words',
    'POST /books',
    'POST /books/:bookid/checkout',
    'POST /signIn',
    'PUT /books/:isbn',
  ]);
});

describe('arguments', () => {
  const root = {
    any: echo({ args: ['name?'], methods: ['GET', 'DELETE', 'POST', 'PUT', 'PATCH'] }),
    task: echo({ args: [{ id: z.int() }] }),
    big: echo({ args: [{ id: z.bigint() }] }),
    place: echo({ args: [{ degrees: z.number() }] }),
    files: echo({ args: ['...path'] }),
  };

  test.each([
    ['get', 'query'],
    ['delete', 'query'],
    ['post', 'body'],
    ['put', 'body'],
    ['patch', 'body'],
  ])('%s takes them from the %s alone', async (verb, source) => {
    const app = await serveTree(root, strict);
    await app[verb]('/any?name=query').send({ name: 'body' }).expect([source]);
    await (
      source === 'body' ? app[verb]('/any?name=query') : app[verb]('/any').send({ name: 'body' })
    ).expect([null]);
  });

  test.each([
    ['/task/7', 200],
    ['/task/-7', 200],
    ['/task/0', 200],
    ['/place/7.50', 200],
    ...['007', '+7', '-0', '7.0', '7e0', '%207', '7%0A'].map((id) => [`/task/${id}`, 400]),
    ['/big/09007199254740993', 400],
  ])('%s is a %i', async (path, status) => {
    await (await serveTree(root, strict)).get(path).expect(status);
  });

  test('a rest parameter is a wildcard of Express', async () => {
    const app = await serveTree(root, strict);
    await app.get('/files').expect([]);
    await app.get('/files/a%2Fb//c').expect(['a/b', '', 'c']);
  });

  test('OpenAPI shows them where they are read', async () => {
    const { paths } = await describeTree(
      { save: echo({ args: ['token'], body: z.object({ a: z.string() }) }) },
      strict,
    );
    expect(paths['/save'].post.parameters).toBeUndefined();
    expect(JSON.stringify(paths['/save'].post.requestBody)).toContain('token');
  });
});

describe('checks', () => {
  const has = (header) => () => !!context().req.get(header);
  const root = () => ({
    checkPermissions: has('X-Parent'),
    method: secure(echo(), has('X-Own')),
    child: secure({ index: echo() }, has('X-Own')),
    mounted: mountAt(secure({ index: echo() }, has('X-Own')), 'at/:id'),
    lifted: unlocked(secure(echo(), has('X-Own'))),
  });

  test.each(['/method', '/child/', '/at/1/'])("at %s, secure adds to the parent's", async (path) => {
    const app = await serveTree(root(), strict);
    await app.get(path).set('X-Own', '1').expect(401);
    await app.get(path).set('X-Parent', '1').expect(401);
    await app.get(path).set('X-Parent', '1').set('X-Own', '1').expect(200);
  });

  test("unlocked lifts the parent's, and leaves the method's own", async () => {
    const app = await serveTree(root(), strict);
    await app.get('/lifted').expect(401);
    await app.get('/lifted').set('X-Own', '1').expect(200);
  });

  test('they do not run for a URL that matches nothing, or that another route has', async () => {
    const app = await serveTree({ api: root(), open: echo({ path: ':a/:b/open' }) }, strict);
    await app.get('/api/child/none').expect(404);
    await app.get('/api/child/open').expect(['api', 'child']);
  });

  test("a when handler gets its base's use, once", async () => {
    const log = [];
    const [signedIn, own] = ['signed in', 'own'].map((name) => (_req, _res, next) => {
      log.push(name);
      next();
    });
    const tree = {
      form: echo({ use: [signedIn] }),
      save: when('form', 'POST', () => {}),
      drop: when('form', 'DELETE', { use: [signedIn, own] }, () => {}),
    };
    const app = await serveTree(tree, strict);
    await app.post('/form').expect(204);
    await app.delete('/form').expect(204);
    expect(log).toEqual(['signed in', 'signed in', 'own']);
  });
});

describe('start-up', () => {
  const parent = (books) => ({ authors: rest({ getOne: echo({ args: ['id'] }), books: rest(books) }) });
  const shared = { index: echo() };

  test.each([
    [
      'PECAN_LOST_CHECK',
      { checkPermissions: () => false, form: unlocked(echo()), save: when('form', 'POST', () => {}) },
    ],
    ['PECAN_WEAKER_PATH', { a: { __use__: [(_req, _res, next) => next()], shared }, b: { shared } }],
    ['PECAN_MISPLACED_IDS', parent({ getOne: expose((id) => id) })],
    [
      'PECAN_MISPLACED_IDS',
      parent({ getOne: echo({ args: ['authorId', 'id'] }), delete: expose((id) => id) }),
    ],
    ['PECAN_NO_EFFECT', { _users: mountAt({ index: echo() }, '_users') }],
    ['PECAN_MISPLACED_IDS', parent({ getAll: echo({ args: ['page?'] }) })],
    ['PECAN_MISPLACED_IDS', parent({ post: expose({ body: z.object({}) }, (book) => book) })],
    [
      'PECAN_MISPLACED_IDS',
      { edit: echo({ args: ['id'] }), save: when('edit', 'POST', { args: ['title'] }, () => {}) },
    ],
  ])('stops with %s', (code, root) => {
    expect(thrownBy(() => pecanRouter(root, strict)).code).toBe(code);
  });

  const below = (ofParent, child) => ({ users: rest({ getOne: ofParent, messages: child }) });
  const named = (name) => echo({ args: [name] });
  test.each([
    [
      'a default parameter beside a path',
      below(named('slug'), { s: expose({ path: 's', args: ['page?'] }, (slug, page = 1) => [slug, page]) }),
    ],
    ["another name for the parent's id", below(named('slug'), { a: echo({ path: 'a', args: ['org'] }) })],
    [
      'a parent that names no id',
      below(
        expose((id) => id),
        rest({ post: named('username') }),
      ),
    ],
    [
      'a post with a body schema',
      below(named('id'), rest({ post: echo({ args: ['slug'], body: z.object({}) }) })),
    ],
    [
      'two ids of one name, and no check',
      { __use__: [(_req, _res, next) => next()], ...below(named('id'), { a: echo({ path: ':id' }) }) },
    ],
    [
      "a parent's id that is named like the child",
      below(named('messageId'), rest({ delete: echo({ args: ['messageId', 'replyId'] }) })),
    ],
    [
      'a singleton with an option',
      below(named('id'), rest({ get: echo({ args: ['id', 'size?'] }), delete: named('id') })),
    ],
    [
      'a private field for a child that is mounted elsewhere',
      { _users: mountAt({ index: echo() }, 'people') },
    ],
  ])('accepts %s', (_name, root) => {
    expect(listingOf(root, strict).complaints).toEqual([]);
  });

  test.each([true, 'negotiated'])('refuses extensions: %s', (extensions) => {
    expect(thrownBy(() => pecanRouter({}, { ...strict, extensions })).code).toBe('PECAN_INVALID_OPTION');
    expect(pecanRouter({}, { ...strict, extensions: false })).toBeTypeOf('function');
  });

  test('only warns of a result that cannot be filtered', () => {
    const warnings = captureWarnings();
    const returns = { '~standard': { version: 1, vendor: 'own', validate: (value) => ({ value }) } };
    pecanRouter({ index: echo({ returns }) }, strict);
    expect(warnings).toEqual([expect.stringMatching(/^PECAN_UNFILTERED_RESULT/)]);
  });
});
