import cors from 'cors';
import { expose, redirect, RestController, secure, when } from 'express-pecan';
import { beforeEach, describe, expect, test } from 'vitest';
import { appOf, listen, routerOf } from '../support/http.js';

let log;
beforeEach(() => {
  log = [];
});
const note = (name) => (_req, _res, next) => {
  log.push(name);
  next();
};
const method = (name) => () => {
  log.push(name);
  return name;
};
const ASKS_METHOD = { Origin: 'http://localhost', 'Access-Control-Request-Method': 'PUT' };
// This header alone makes express-jwt let an OPTIONS request through.
const ASKS_HEADERS = { 'Access-Control-Request-Headers': 'authorization' };

const tree = () => ({
  __use__: [note('__use__')],
  users: expose('json', { use: [note('own use')], consumes: 'text/csv' }, method('users')),
  save: when('users', 'POST', method('save')),
  open: expose({ use: [cors()] }, method('open')),
  closed: secure(expose(method('closed')), () => false),
  listed: expose({ methods: ['GET', 'OPTIONS'] }, method('listed')),
  page: expose(method('page')),
  describe: when('page', 'OPTIONS', method('describe')),
  books: Object.assign(new RestController(), { options: expose(method('options')) }),
  proxy: { _default: expose(method('_default')) },
  moved: { _default: expose(() => redirect('/users', { internal: true })) },
  found: { _lookup: expose((_id, ...rest) => [{ show: expose(method('show')) }, rest]) },
});
const serve = (options?) => listen(appOf(routerOf(tree(), { use: [note('use')], ...options })));

describe.each([ASKS_METHOD, ASKS_HEADERS])('a preflight (%j)', (headers) => {
  test.each([
    {
      strict: true,
      paths: ['/users', '/users', '/moved/x'],
      allow: 'POST, OPTIONS',
      lists: ['__use__', 'use'],
    },
    {
      strict: false,
      paths: ['/users', '/users', '/users.json', '/moved/x'],
      allow: 'GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS',
      lists: ['__use__', 'use', 'own use'],
    },
  ])('gets the use lists, and then 204 (strict: $strict)', async ({ strict, paths, allow, lists }) => {
    const app = await serve({ strict });
    for (const path of paths) {
      const { headers: answered } = await app.options(path).set(headers).accept('image/png').expect(204);
      expect(answered.allow).toBe(allow);
      expect(log.splice(0)).toEqual(lists);
    }
    await app.options('/found/1/show').set(headers).expect(204);
    expect(log).toEqual(['__use__', 'use']);
  });
});

test("without strict, a preflight meets a method's cors and its checks", async () => {
  const app = await serve({ strict: false });
  await app.options('/open').set(ASKS_METHOD).expect(204).expect('Access-Control-Allow-Origin', '*');
  await app.options('/closed').set(ASKS_METHOD).expect(401);
});

test.each([
  ['/listed', 'listed'],
  ['/page', 'describe'],
  ['/books', 'options'],
  ['/proxy/a', '_default'],
])('a preflight of %s runs what asks for OPTIONS', async (path, name) => {
  await (await serve()).options(path).set(ASKS_METHOD).expect(200, name);
});

test('without strict, any other OPTIONS request runs a method that takes all HTTP methods', async () => {
  await (
    await serve({ strict: false })
  )
    .options('/page/')
    .set('Origin', 'http://localhost')
    .expect(200, 'describe');
  await (
    await serve({ strict: false })
  )
    .options('/found/1/show')
    .set('Origin', 'http://localhost')
    .expect(200, 'show');
});

test("a preflight for an alias meets the app's cors() of the canonical URL", async () => {
  const books = Object.assign(new RestController(), { post: expose('json', method('post')) });
  const app = await listen(
    appOf()
      .use('/books', cors())
      .use(routerOf({ books }, { strict: false })),
  );
  await app.options('/books.json').set(ASKS_METHOD).expect(204).expect('Access-Control-Allow-Origin', '*');
});
