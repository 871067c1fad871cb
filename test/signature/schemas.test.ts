import express from 'express';
import { abort, expose, RestController, signature, uploads } from 'express-pecan';
import * as v from 'valibot';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { appOf, listen, routerOf, serveTree, showError } from '../support/http.js';
import { LIBRARIES } from './libraries.js';

const echo = (options) => expose('json', options, (...args) => args);
const places = ({ body }) => body.errors.map((problem) => `${problem.in} ${problem.path.join('.')}`).sort();

describe.each(Object.keys(LIBRARIES))('%s', (library) => {
  const { int, ints, text, filter, form, upload, user, shown, headers } = LIBRARIES[library];
  const postForm = async (body) =>
    (await serveTree({ index: echo({ body: form }) })).post('/').type('form').send(body);

  test('args, then query, then body become the parameters', async () => {
    const app = await serveTree({
      go: echo({
        path: 'go/:id/:code/:plain',
        args: [{ id: int }, { code: text }, 'plain'],
        query: filter,
        body: user,
      }),
    });
    await app
      .post('/go/7/007/8?in-stock=on&tags=a')
      .send({ name: 'Ann' })
      .expect(200, [7, '007', '8', { page: 1, 'in-stock': true, tags: ['a'] }, { name: 'Ann' }]);
  });

  test('headers come last, converted, and without those that the schema does not name', async () => {
    const root = { go: expose('json', { body: user, headers }, (id, body, sent) => [id, body, sent]) };
    const plain = signature({ headers }, (input) => input.headers);
    const app = await listen(appOf().get('/plain', plain).use(routerOf(root)));
    await app
      .post('/go/1')
      .set({ 'X-Version': '2', 'X-Tags': 'a, b' })
      .send({ name: 'Ann' })
      .expect(200, ['1', { name: 'Ann' }, { 'x-version': 2, 'x-tags': ['a', 'b'] }]);
    await app.get('/plain').set('X-Version', '2').expect(200, { 'x-version': 2 });
    expect(places(await app.post('/go/1?x-version=1').send({}).expect(400))).toEqual([
      'body name',
      'header x-version',
    ]);
  });

  test('named, optional and rest arguments are converted too', async () => {
    const app = await serveTree({
      named: echo({ path: 'named', args: [{ ids: ints }, { 'page?': int }] }),
      rest: echo({ args: [{ '...ids': ints }] }),
    });
    await app.get('/named?ids=1&page=').expect(200, [[1], null]);
    await app.get('/named?ids[]=1&ids[]=2&page=3').expect(200, [[1, 2], 3]);
    await app.get('/rest/1/2').expect(200, [1, 2]);
    expect(places(await app.get('/rest/1/x').expect(400))).toEqual(['path ids.1']);
  });

  test('every problem is listed, an async refinement among them, and the method does not run', async () => {
    const app = await serveTree({
      go: expose('json', { path: 'go/:id', args: [{ id: int }], query: filter, body: user }, () =>
        abort(418),
      ),
    });
    const response = await app.post('/go/x?page=1.5&in-stock=maybe').send({ name: 'taken' }).expect(400);
    expect(places(response)).toEqual(['body name', 'path id', 'query in-stock', 'query page']);
    expect(response.body.errors.at(-1)).toEqual({ in: 'body', path: ['name'], message: 'Taken' });
  });

  test('a form is read as a browser sends it', async () => {
    expect(
      (await postForm('code=007&count=1.50&sizes=3&note=&age=&address[city]=&address[zip]=')).body,
    ).toEqual([{ code: '007', count: 1.5, agree: false, sizes: [3] }]);
    expect(
      (
        await postForm(
          'code=&count=+2+&agree=off&agree=on&level=2&address[city]=Oslo&address[zip]=0150&lines[5][n]=2&lines[0][n]=1',
        )
      ).body,
    ).toEqual([
      {
        code: '',
        count: 2,
        agree: true,
        sizes: [],
        level: 2,
        address: { city: 'Oslo', zip: 150 },
        lines: [{ n: 1 }, { n: 2 }],
      },
    ]);
  });

  test.each(['', '+', '0x10', '1,5', 'Infinity', '1e999', '9007199254740993'])(
    "the required number '%s' is an error, never a guess",
    async (count) => {
      expect(places(await postForm(`code=a&count=${count}`))).toEqual(['body count']);
    },
  );

  test('JSON is not converted', async () => {
    const app = await serveTree({
      index: echo({ body: form }),
      named: echo({ args: [{ id: int }], methods: ['POST'] }),
    });
    expect(places(await app.post('/').send({ code: 'a', count: '1', sizes: 3 }).expect(400))).toEqual([
      'body agree',
      'body count',
      'body sizes',
    ]);
    await app.post('/named').send({ id: '1' }).expect(400);
  });

  test('a file is checked beside converted fields', async () => {
    const index = expose('json', { body: upload }, async ({ count, file }) => [count, await file.text()]);
    const app = await serveTree({ index }, { use: [uploads()] });
    const post = (content) => app.post('/').field('count', '2').attach('file', Buffer.from(content), 'a.txt');
    await post('small').expect(200, [2, 'small']);
    expect(places(await post('too large').expect(400))).toEqual(['body file']);
  });

  test('returns filters the result at any depth, and a mismatch is a 500', async () => {
    const result = { id: 1, password: 'x', friends: [{ id: 2, password: 'y' }] };
    const app = await serveTree({
      good: expose('json', { returns: shown }, async () => result),
      bad: expose('json', { returns: shown }, () => ({ id: 'x' })),
    });
    await app.get('/good').expect(200, { id: 1, friends: [{ id: 2 }] });
    await app.get('/bad').expect(500, { forwarded: 'PECAN_INVALID_RESULT' });
  });

  test('signature gives a plain route the same', async () => {
    const route = signature(
      { params: filter, query: filter, body: user, returns: shown },
      async ({ params, query, body }, _req, res) => {
        res.status(201);
        return {
          id: body.name === 'wrong' ? 'x' : params.page,
          friends: [{ id: query.page }],
          password: 'x',
        };
      },
    );
    const app = await listen(appOf().post('/:page', route).use(showError));
    await app
      .post('/7?page=8')
      .send({ name: 'Ann' })
      .expect(201, { id: 7, friends: [{ id: 8 }] });
    expect(places(await app.post('/x?page=y').send({ name: 'taken' }).expect(400))).toEqual([
      'body name',
      'path page',
      'query page',
    ]);
    await app.post('/7').send({ name: 'wrong' }).expect(500, { forwarded: 'PECAN_INVALID_RESULT' });
  });
});

test('without a JSON Schema, text reaches the schema unconverted', async () => {
  const app = await serveTree({
    raw: echo({ args: [{ id: v.number() }] }),
    own: echo({ args: [{ id: v.pipe(v.string(), v.transform(Number)) }] }),
  });
  await app.get('/raw/1').expect(400);
  await app.get('/own/1').expect(200, [1]);
});

test('coercion, null, dates, records and recursion in a form', async () => {
  const Tree = z.object({
    n: z.int(),
    get child() {
      return Tree.optional();
    },
  });
  const body = z.strictObject({
    count: z.coerce.number(),
    maybe: z.int().nullable(),
    day: z.coerce.date(),
    scores: z.record(z.string(), z.int()),
    tree: Tree,
  });
  const app = await serveTree(Object.assign(new RestController(), { put: echo({ body }) }));
  const send = (count) =>
    app
      .put('/')
      .type('form')
      .send(`count=${count}&maybe=&day=2020-01-02&scores[a]=1&tree[n]=1&tree[child][n]=2`);
  await send(1).expect(200, [
    {
      count: 1,
      maybe: null,
      day: '2020-01-02T00:00:00.000Z',
      scores: { a: 1 },
      tree: { n: 1, child: { n: 2 } },
    },
  ]);
  expect(places(await send('').expect(400))).toEqual(['body count']);
});

test('nested names cannot clash, go too deep or pollute', async () => {
  const app = await serveTree({ index: echo({ body: z.looseObject({}) }) });
  const send = (body) => app.post('/').type('form').send(body);
  await send('a=1&a[b]=2').expect(400, /clashes/);
  await send('a[b]=2&a=1').expect(400, /clashes/);
  await send(`a${'[a]'.repeat(128)}=1`).expect(400, /128 levels/);
  await send('__proto__[x]=1&constructor[prototype][x]=1&a[999999999]=1').expect(200);
  expect({}.x).toBeUndefined();
});

test("a form that the host's parser has nested is converted all the same", async () => {
  const root = { index: echo({ body: LIBRARIES.Zod.form }) };
  const { body } = await (
    await listen(appOf(express.urlencoded({ extended: true }), routerOf(root)))
  )
    .post('/')
    .type('form')
    .send('code=1&count=1&address[city]=x&address[zip]=2');
  expect(body[0].address).toEqual({ city: 'x', zip: 2 });
});

test('a body schema refuses a missing body and an unreadable one', async () => {
  const app = await serveTree({
    index: echo({ body: z.object({}) }),
    optional: echo({ body: z.object({}).optional() }),
  });
  await app.post('/').expect(400);
  await app.post('/optional').expect(200, [null]);
  await app
    .post('/')
    .field('a', '1')
    .expect(415, /uploads\(\)/);
});

test("signature answers its handler's aborts, sends nothing for undefined, and passes other errors on", async () => {
  const handlers = {
    abort: () => abort(404),
    nothing: () => {},
    own: (_input, _req, res) => res.send('own'),
    fail: () => Promise.reject(new Error('boom')),
  };
  const app = await listen(
    appOf()
      .get(
        '/:name',
        signature({}, (input, ...rest) => handlers[input.params.name](input, ...rest)),
      )
      .use(showError),
  );
  await app
    .get('/abort')
    .expect(404)
    .expect('Content-Type', /problem/);
  await app.get('/nothing').expect(204);
  await app.get('/own').expect(200, 'own');
  await app.get('/fail').expect(500, { forwarded: 'boom' });
});

test('a header name that could never be found stops start-up', () => {
  const headers = z.object({ 'X-Version': z.string() });
  expect(() => routerOf({ go: echo({ headers }) })).toThrow(/go: .* Write 'x-version'/);
  expect(() => signature({ headers }, () => {})).toThrow(/Write 'x-version'/);
});

test("signature's input has no headers unless a schema asks for them", async () => {
  await (
    await listen(appOf(signature({}, (input) => Object.keys(input))))
  )
    .get('/')
    .expect(200, ['params', 'query', 'body']);
});
