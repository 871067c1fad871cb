import { context, expose, mountAt, pecanRouter, RestController, secure, when } from 'express-pecan';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { appOf, captureWarnings, listen, raw, serveTree, thrownBy } from '../support/http.js';
import { express5, listingOf } from '../support/listing.js';
import { describeTree } from '../support/openapi.js';
import { patternTable } from '../support/pattern-table.js';

const echo = (options = {}) => expose('json', options, (...args) => args);
const says = (name, options) => expose(options, () => name);
const rest = (members) => Object.assign(new RestController(), members);

describe.each([false, true])('with strict: %s', (strict) => {
  const serve = (root) => serveTree(root, { strict });
  const issues = () =>
    rest({
      getOne: echo({ args: ['owner', 'repo', 'number'] }),
      deleteComment: echo({ path: 'comments/:commentId', methods: ['DELETE'] }),
      asXml: says('xml', { path: ':number.xml', contentType: 'application/xml' }),
      route: expose('json', { path: ':number/route' }, () => [context().route, context().req.params]),
      labels: rest({ getAll: echo({ args: ['owner', 'repo', 'number'] }) }),
    });
  const repos = () => ({ repos: { issues: mountAt(issues(), ':owner/:repo/issues') } });

  test("a mounted child's params are ids for all below it, and a path's follow them", async () => {
    const app = await serve(repos());
    // The second round comes from the route cache.
    for (const number of ['7', '8']) {
      await app.get(`/repos/ann/web/issues/${number}`).expect(['ann', 'web', number]);
      await app.get(`/repos/ann/web/issues/${number}/labels`).expect(['ann', 'web', number]);
      await app.delete(`/repos/ann/web/issues/comments/${number}`).expect(['ann', 'web', number]);
      await app.get(`/repos/ann/web/issues/${number}.xml`).expect(200, 'xml');
    }
    await app.delete('/repos/ann/web/issues/7/comments').expect(404);
    await app.get('/repos/issues/ann/web/7').expect(404);
  });

  test('the route and req.params have the names of the patterns', async () => {
    const params = { owner: 'a b', repo: 'web', number: '7' };
    const route = {
      pattern: '/repos/:owner/:repo/issues/:number/route',
      method: 'GET',
      ids: ['a b', 'web', '7'],
      params,
    };
    await (await serve(repos())).get('/repos/a%20b/web/issues/7/route').expect([route, params]);
  });

  test("a check on a mounted child reads the mount's names, whatever args calls them", async () => {
    const child = secure({ show: echo({ args: ['user'] }) }, () => context().route.params.owner === 'ann');
    const app = await serve({ child: mountAt(child, ':owner'), open: says('open', { path: ':a/:b/open' }) });
    await app.get('/ann/show').expect(['ann']);
    await app.get('/bo/show').expect(401);
    await app.get('/bo/x/open').expect(200, 'open');
  });

  test.each([
    ['user/:name/repos', '/user/ann/repos', ['ann']],
    [':id.svc', '/a.b.svc', ['a.b']],
    ['Submissions\\(:uuid\\)', "/Submissions('a%201')", ["'a 1'"]],
    [':base...:head', '/v1.0...v2.0', ['v1.0', 'v2.0']],
    ['_users', '/_users/', []],
    ['/café/:id/', '/caf%C3%A9/1', ['1']],
    ['caf%C3%A9', '/caf%C3%A9', []],
    ['', '/', []],
    ['files/*path/raw', '/files/a/b%2Fc//d/raw', [['a', 'b/c', '', 'd']]],
    ['pages{/:a}/of/:b', '/pages/of/2?a=1', [null, '2']],
    [':file{.:ext}', '/a.tar.gz', ['a.tar', 'gz']],
  ])('%s takes %s', async (path, url, args) => {
    await (await serve({ method: echo({ path }) })).get(url).expect(200, args);
  });

  test.each([
    '/method',
    '/books/1/cover.json',
    '/books/1//cover',
    '/books/cover/1',
    '/books/1/%63over',
    '/books//1/cover',
    '/books/1/cover/2',
  ])('a path has one URL, and not %s', async (url) => {
    const books = rest({ getOne: echo({ args: ['id'] }), cover: echo({ path: ':id/cover' }) });
    expect((await raw(await serve({ books, method: echo({ path: 'other' }) }), url)).status).toBe(404);
  });

  test("a path below a REST parent needs that parent's ids in their place", async () => {
    const app = await serve({
      authors: rest({ getOne: echo({ args: ['id'] }), books: { find: echo({ path: 'by/:isbn' }) } }),
    });
    await app.get('/authors/1/books/by/2').expect(['1', '2']);
    for (const url of ['/authors/books/by/2', '/authors//1/books/by/2'])
      expect((await raw(app, url)).status).toBe(404);
  });

  test('args gives params their schemas by name, with or without the ids before them', async () => {
    const child = {
      short: echo({
        path: 'short/:a/:b',
        args: [{ b: z.int() }, 'note?'],
        query: z.object({ q: z.string().optional() }),
      }),
      long: echo({ path: 'long/:a', args: [{ shop: z.int() }, { a: z.int() }] }),
      page: echo({ path: 'page{/:n}', args: [{ n: z.int().default(1) }] }),
      spread: echo({ path: 'spread/*rest', args: ['...rest'] }),
    };
    const app = await serve({ child: mountAt(child, ':shop') });
    await app.get('/1/short/2/3?note=hi&q=x').expect(['1', '2', 3, 'hi', { q: 'x' }]);
    await app.get('/1/short/2/x').expect(400);
    await app.get('/1/long/2').expect(200, [1, 2]);
    await app.get('/1/page?n=5').expect(['1', 1]);
    await app.get('/1/spread/a/b').expect(['1', 'a', 'b']);
    await app.get('/1/long/%').expect(400);
  });

  test("beside a path with no params, args leaves the parents' ids out if the function has more parameters", async () => {
    const child = {
      short: expose('json', { path: 'short', args: ['q'] }, (name, q) => [name, q]),
      long: expose('json', { path: 'long', args: ['user', 'q'] }, (user, q) => [user, q]),
    };
    const app = await serve({
      child: mountAt(child, ':name'),
      docs: mountAt({ page: echo({ args: ['lang?', 'n'] }) }, 'd/o{/:lang}'),
    });
    for (const path of ['short', 'long']) await app.get(`/ann/${path}?q=x`).expect(['ann', 'x']);
    await app.get('/d/o/page/2').expect([null, '2']);
  });

  test('names win over declared paths, and those over ids; text over params, and params over wildcards', async () => {
    const books = rest({
      new: says('new', {}),
      getOne: says('getOne', { args: ['id'] }),
      _default: says('_default', {}),
      wildcard: says('wildcard', { path: 'x/*all' }),
      params: says('params', { path: 'x/:a/:b' }),
      late: says('late', { path: 'x/:a/b' }),
      early: says('early', { path: 'x/a/:b' }),
      mixed: says('mixed', { path: 'n:rest' }),
      me: says('me', { path: 'me' }),
    });
    const app = await serve({ books });
    const expected = {
      '1': 'getOne',
      new: 'new',
      no: 'mixed',
      me: 'me',
      'x/1/2': 'params',
      'x/1/b': 'late',
      'x/a/b': 'early',
      'x/1': 'wildcard',
      'y/1': '_default',
    };
    for (const [url, name] of Object.entries(expected)) await app.get(`/books/${url}`).expect(200, name);
  });

  test('methods share a URL by HTTP method, and a 405 lists them all', async () => {
    const posts = rest({
      getAll: says('all', {}),
      delete: says('one', { args: ['id'] }),
      clear: says('clear', { path: '', methods: ['DELETE'] }),
      add: says('add', { path: '', body: z.object({}) }),
      replace: when('add', 'PUT', () => 'replace'),
    });
    const app = await serve({ posts });
    await app.get('/posts').expect(200, 'all');
    await app.delete('/posts').expect(200, 'clear');
    await app.delete('/posts/1').expect(200, 'one');
    await app.post('/posts').send({}).expect(200, 'add');
    await app.put('/posts').expect(200, 'replace');
    const { headers } = await app.patch('/posts').expect(405);
    expect(headers.allow.split(', ').sort()).toEqual(['DELETE', 'GET', 'HEAD', 'OPTIONS', 'POST', 'PUT']);
  });

  test("a mount may have a method's name, optional parts, or no segment at all", async () => {
    const child = (args) => ({ list: echo({ args }) });
    const app = await serve({
      stats: says('method', {}),
      a: mountAt(child([]), 'stats'),
      b: mountAt(child(['lang']), '{:lang/}docs'),
      c: mountAt(child([]), ''),
    });
    await app.get('/stats').expect(200, 'method');
    await app.get('/stats/list').expect([]);
    await app.get('/de/docs/list').expect(['de']);
    await app.get('/docs/list').expect([null]);
    await app.get('/list').expect([]);
    await app.get('/a/list').expect(404);
  });

  test('a hundred children may share a pattern, and a replaced one is served', async () => {
    const root = Object.fromEntries(
      Array.from({ length: 100 }, (_, n) => [
        `c${n}`,
        mountAt({ m: says(`${n}`, { path: `m${n}` }) }, ':id'),
      ]),
    );
    const app = await serve(root);
    await app.get('/1/m99').expect(200, '99');
    root.c99 = { m: says('new', { path: 'm99' }) };
    await app.get('/1/m99').expect(200, 'new');
  });

  test('a controller that is mounted in itself ends', async () => {
    const folder = { index: says('folder', {}) };
    folder.self = mountAt(folder, '');
    await (await serve(folder)).get('/none').expect(404);
  });

  test("the host's guard on a mounted child's URL holds for its aliases", async () => {
    const deny = (_req, res, _next) => res.sendStatus(403);
    const app = await listen(
      appOf().use('/repos/ann/web/issues/7', deny).use(pecanRouter(repos(), { strict })),
    );
    await app.get('/repos/ann/web/issues/7').expect(403);
    expect((await raw(app, '/repos/ann/web/issues//7')).status).toBe(strict ? 404 : 403);
    await app.get('/repos/ann/web/issues/8').expect(200);
  });

  test('a table of 1,000 patterns is served as Express serves it, and listed in full', async () => {
    const table = patternTable(1000);
    const plain = express5();
    const root = {};
    for (const [at, { pattern, verb }] of table.entries()) {
      root[`m${at}`] = expose('json', { path: pattern, methods: [verb] }, () => [at, context().req.params]);
      plain[verb.toLowerCase()](`/${pattern}`, (req, res) => res.json([at, req.params]));
    }
    const apps = await Promise.all([serve(root), listen(plain)]);
    for (const [at, { verb: method, url }] of table.entries()) {
      const [actual, expected] = await Promise.all(apps.map((app) => raw(app, url, { method })));
      expect([JSON.parse(actual.text)[0], actual.text]).toEqual([at, expected.text]);
    }

    // A pattern with an optional part is listed with it and without.
    const { rows, complaints } = listingOf(root, { strict });
    expect([rows.length, new Set(rows.map(({ handler }) => handler)).size, complaints]).toEqual([
      1200,
      1000,
      [],
    ]);
    const document = await describeTree(root, { strict });
    expect([
      Object.values(document.paths).flatMap(Object.keys).length,
      document['x-pecan-undescribed'],
    ]).toEqual([1200, []]);
  }, 60_000);

  test('OpenAPI has the params with their schemas, and says what it cannot tell apart', async () => {
    const document = await describeTree(
      {
        a: echo({ path: ':base...:head', args: [{ head: z.int() }, 'q?'] }),
        b: echo({ path: 'f/:name' }),
        c: echo({ path: 'f/*rest' }),
      },
      { strict },
    );
    expect(document.paths['/{base}...{head}'].get.parameters).toMatchObject([
      { name: 'base', in: 'path', schema: { type: 'string' } },
      { name: 'head', in: 'path', schema: { type: 'integer' } },
      { name: 'q', in: 'query' },
    ]);
    expect(document['x-pecan-undescribed']).toMatchObject([{ handler: 'Controller.c' }]);
  });

  test.each([
    ['PECAN_ROUTE_CLASH', () => ({ a: echo({ path: ':id/x' }), b: echo({ path: ':name/x' }) })],
    [
      'PECAN_ROUTE_CLASH',
      () => ({ a: mountAt({ x: echo({ args: ['id'] }) }, ':id'), b: echo({ path: ':name/x' }) }),
    ],
    ['PECAN_ROUTE_CLASH', () => ({ a: mountAt({ index: echo() }, 'x'), b: mountAt({ index: echo() }, 'x') })],
    ...[':id?', ':id(\\d+)', '*', ':a:b', 'a//b', ':id/:id'].map((path) => [
      'PECAN_INVALID_OPTION',
      () => ({ a: echo({ path }) }),
    ]),
    ['PECAN_INVALID_OPTION', () => ({ a: echo({ path: 'a', route: 'b' }) })],
    ['PECAN_INVALID_OPTION', () => ({ _default: echo({ path: 'a' }) })],
    ['PECAN_INVALID_OPTION', () => ({ a: echo(), b: when('a', 'POST', { path: 'b' }, () => {}) })],
    ['PECAN_INVALID_OPTION', () => ({ a: echo({ path: ':a/:b', args: ['b', 'a'] }) })],
    ['PECAN_INVALID_OPTION', () => ({ a: echo({ path: ':a', args: ['q', 'a'] }) })],
    ['PECAN_INVALID_OPTION', () => ({ a: mountAt({ b: echo({ path: ':id' }) }, ':id') })],
    ['PECAN_INVALID_OPTION', () => ({ a: mountAt({}, '*all') })],
    ['PECAN_INVALID_OPTION', () => ({ a: mountAt(mountAt({}, 'a'), 'b') })],
    ['PECAN_INVALID_OPTION', () => ({ a: mountAt(RestController, 'a') })],
  ])('start-up stops with %s for %s', (code, make) => {
    expect(thrownBy(() => pecanRouter(make(), { strict })).code).toBe(code);
  });
});

test.each([
  [/^PECAN_LITERAL_PATTERN .*path: ':id'/, { ':id': echo() }],
  [/^PECAN_LITERAL_PATTERN .*path: ':id'/, { one: echo({ route: ':id' }) }],
  [/^PECAN_LITERAL_PATTERN .*mountAt.*'path'/, { ':id': { index: echo() } }],
  [/^PECAN_NOT_REST .*methods: \['DELETE'\]/, { books: rest({ delete: echo({ path: ':id' }) }) }],
  [
    /^PECAN_MISPLACED_IDS .*\(owner, id\)/,
    { a: mountAt({ b: expose({ path: ':id' }, (id) => id) }, ':owner') },
  ],
  [/^PECAN_MISPLACED_IDS .*\(id\)/, { b: expose({ path: ':id', body: z.object({}) }, (book) => book) }],
  [/^PECAN_MISPLACED_IDS .*\(owner\)/, { a: mountAt({ index: expose(() => {}) }, ':owner') }],
  [/^PECAN_MISPLACED_IDS .*order/, { a: mountAt({ b: echo({ args: ['repo', 'owner'] }) }, ':owner/:repo') }],
  [
    /^PECAN_UNEXPECTED_URL .*as 'id'/,
    { a: mountAt(rest({ delete: echo({ args: ['id'] }) }), ':org/things') },
  ],
  [
    /^PECAN_MISPLACED_IDS .*\(org\)/,
    {
      a: mountAt(
        rest({ getOne: echo({ args: ['org', 'key'] }), put: echo({ args: ['key', 'title'] }) }),
        ':org',
      ),
    },
  ],
  [
    /^PECAN_UNEXPECTED_URL .*mountAt/,
    {
      issues: rest({
        getOne: echo({ args: ['number'] }),
        comments: rest({ delete: echo({ args: ['commentId'] }) }),
      }),
    },
  ],
  [
    /^PECAN_MISPLACED_IDS .*two ids called 'id'/,
    {
      users: rest({
        getOne: echo({ args: ['id'] }),
        posts: secure({ one: echo({ path: ':id' }) }, () => true),
      }),
    },
  ],
  [
    /^PECAN_UNEXPECTED_URL .*as 'q'/,
    { a: mountAt({ b: expose({ path: 'find', args: ['q'] }, (q) => q) }, ':org') },
  ],
  [/^PECAN_NO_EFFECT .*_users/, { _users: mountAt({ index: echo() }, '_users') }],
])('a likely mistake gets the warning %s', (warning, root) => {
  const warnings = captureWarnings();
  pecanRouter(root);
  expect(warnings).toEqual([expect.stringMatching(warning)]);
});

test('by default, OpenAPI lists or names the second URL of post and of delete', async () => {
  const document = await describeTree(
    {
      keys: rest({ post: echo({ args: ['key'] }), delete: echo({ args: ['id?'] }) }),
    },
    { strict: false },
  );
  expect(document.paths['/keys']).toHaveProperty('delete');
  expect(document['x-pecan-undescribed']).toMatchObject([{ reason: expect.stringContaining('/keys/{key}') }]);
});

test('each unnamed check is listed', () => {
  const { rows } = listingOf({ a: secure({ b: secure(echo(), () => true) }, () => true) });
  expect(rows[0].checks).toEqual(['unnamed check', 'unnamed check']);
});

test('by default, a path that is only params leaves other routes their extensions', async () => {
  const books = rest({ getOne: echo({ args: ['id'] }) });
  const app = await serveTree(
    {
      books,
      list: echo(),
      slug: echo({ path: ':slug' }),
      all: echo({ path: '*all' }),
    },
    { strict: false },
  );
  await app.get('/list.json').expect(200, []);
  await app.get('/books/1.json').expect(['1']);
  await app.get('/other.json').expect(['other.json']);
});
