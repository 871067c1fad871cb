import cors from 'cors';
import { context, expose, RestController } from 'express-pecan';
import { test } from 'vitest';
import { serveTree } from '../support/http.js';

/** A RestController whose methods report themselves. Each is given as its arity or its `args`. */
function rest(methods, fields = {}) {
  const controller = Object.assign(new RestController(), fields);
  for (const [name, takes] of Object.entries(methods)) {
    const fn = (...args) => `${context().action}(${args})`;
    controller[name] = Array.isArray(takes)
      ? expose({ args: takes }, fn)
      : expose(Object.defineProperty(fn, 'length', { value: takes }));
  }
  return controller;
}

const books = () =>
  rest(
    {
      getAll: 0,
      getOne: 1,
      new: 0,
      edit: 1,
      getDelete: 1,
      post: 0,
      put: 1,
      patch: 1,
      delete: 1,
      checkout: 1,
      postCheckIn: 1,
      unlisted: 0,
    },
    {
      _customActions: { checkout: ['POST'], 'check-in': ['post'] },
      store: { rows: [] },
      reviews: rest({ getAll: 1, getOne: 2 }),
    },
  );

test.each([
  ['get', '/books', 'getAll()'],
  ['get', '/books/', 'getAll()'],
  ['get', '/books/1/', 'getOne(1)'],
  ['get', '/books/new', 'new()'],
  ['get', '/books/1/edit', 'edit(1)'],
  ['get', '/books/1/delete', 'getDelete(1)'],
  ['post', '/books', 'post()'],
  ['put', '/books/1', 'put(1)'],
  ['patch', '/books/1', 'patch(1)'],
  ['delete', '/books/1', 'delete(1)'],
  ['post', '/books/1/checkout', 'checkout(1)'],
  ['post', '/books/1/check-in', 'postCheckIn(1)'],
  ['get', '/books/1/reviews', 'getAll(1)'],
  ['get', '/books/1/reviews/2', 'getOne(1,2)'],
  ['get', '/books/unlisted', 'getOne(unlisted)'],
  ['get', '/books/store', 'getOne(store)'],
])('%s %s runs %s', async (method, path, ran) => {
  await (await serveTree({ books: books() }))[method](path).expect(200, ran);
});

test('without strict, get stands in for getAll and getOne, and takes its id from the query', async () => {
  const app = await serveTree(
    {
      projects: rest({ get: ['id'] }),
      both: rest({ get: ['id'], getAll: 0 }),
      any: rest({ get: ['id?'] }),
    },
    { strict: false },
  );
  await app.get('/projects/?id=0').expect(200, 'get(0)');
  await app.get('/projects/3').expect(200, 'get(3)');
  await app.get('/projects').expect(400, /id/);
  await app.get('/both?id=0').expect(200, 'get(0)');
  await app.get('/both').expect(200, 'getAll()');
  await app.get('/any').expect(200, 'get()');
});

test("a getter's optional parameters are not ids before a child", async () => {
  const app = await serveTree(rest({ getOne: ['id', 'format?'] }, { notes: rest({ getAll: 1 }) }));
  await app.get('/1/notes').expect(200, 'getAll(1)');
});

test("a wrong HTTP method is a 405, not a 404 or the parent's _default; an unknown URL is no match", async () => {
  const app = await serveTree({ books: books(), _default: expose(() => 'default') });
  await app.post('/books/1').expect(405).expect('Allow', 'GET, HEAD, PUT, PATCH, DELETE, OPTIONS');
  await app.delete('/books').expect(405).expect('Allow', 'GET, HEAD, POST, OPTIONS');
  await app.get('/books/1/checkout').expect(405).expect('Allow', 'POST, OPTIONS');
  await app.delete('/books/1/x/y').expect(200, 'default');
});

test('its own _lookup and _default come before the 405', async () => {
  const _lookup = expose((id, ...remainder) => id === 'vip' && [rest({ post: 0 }), remainder]);
  const app = await serveTree(rest({ getOne: 1, _default: ['only'] }, { _lookup }));
  await app.post('/vip').expect(200, 'post()');
  await app.post('/7').expect(200, '_default(7)');
});

test("HEAD is GET, and OPTIONS lists the methods and passes through the router's use", async () => {
  const app = await serveTree({ books: books() });
  await app.head('/books/1').expect(200).expect('Content-Length', '9');
  await app.options('/books').expect(204).expect('Allow', 'GET, HEAD, POST, OPTIONS');
  await (
    await serveTree({ books: books() }, { use: [cors()] })
  )
    .options('/books')
    .expect('Access-Control-Allow-Origin', '*');
});

test('without strict, _method overrides POST only', async () => {
  const app = await serveTree({ books: books() }, { strict: false });
  await app.post('/books/1?_method=delete').expect(200, 'delete(1)');
  await app.post('/books/1').type('form').send('_method=Put').expect(200, 'put(1)');
  await app.post('/books/1').send({ _method: 'PUT' }).expect(405);
  await app.post('/books?_method=DELETE').expect(405);
  await app.get('/books/1?_method=DELETE').expect(200, 'getOne(1)');
});

test('head and options serve their HTTP methods, unless they are custom actions', async () => {
  const head = expose((id) => void context().res.set('X-Book', id));
  const app = await serveTree({
    books: rest({ getAll: 0, getOne: 1, options: 1 }, { head }),
    polls: rest({ getOne: 1, options: 1 }, { _customActions: { options: ['GET'] } }),
  });
  await app.head('/books/1').expect(204).expect('X-Book', '1');
  await app.head('/books').expect(200);
  await app.options('/books/1').expect(200, 'options(1)');
  await app.options('/books').expect(204);
  await app.get('/polls/1/options').expect(200, 'options(1)');
  await app.options('/polls/1').expect(204);
});

test("without strict, an id that is a child's name reaches the parent, though the child declares args", async () => {
  const repos = rest({ getAll: ['user'], getOne: ['user', 'id'], put: ['user', 'id'], post: ['user'] });
  const app = await serveTree(
    { users: rest({ getOne: 1, put: 1, delete: 1 }, { repos }) },
    { strict: false },
  );
  await app.get('/users/repos').expect(200, 'getOne(repos)');
  await app.head('/users/repos').expect(200);
  await app.delete('/users/repos').expect(200, 'delete(repos)');
  await app.put('/users/repos').send({ name: 'Repos' }).expect(200, 'put(repos)');
  await app.post('/users/repos').type('form').send('_method=PUT').expect(200, 'put(repos)');
  await app.options('/users/repos').expect('Allow', 'GET, HEAD, PUT, DELETE, OPTIONS');

  await app.get('/users/repos?user=ann').expect(200, 'getAll(ann)');
  await app.put('/users/repos').send({ user: 'ann', id: 1 }).expect(200, 'put(ann,1)');
  await app.post('/users/repos').expect(400, /user/);
});

test('without strict, a bad query is a 400, and never a reason to read the URL another way', async () => {
  const app = await serveTree(rest({ getOne: 1, delete: 1 }, { repos: rest({ delete: ['user'] }) }), {
    strict: false,
  });
  await app.delete('/repos.html?a=%ff').expect(400);
});
