import express from 'express';
import { context, expose, RestController, secure } from 'express-pecan';
import { describe, expect, test } from 'vitest';
import { appOf, listen, raw, routerOf, serveTree, thrownBy } from '../support/http.js';

const rest = (members) => Object.assign(new RestController(), members);
const report = (options = {}, args = ['id']) =>
  expose(
    { contentType: 'application/json', args, ...options },
    (...given) => `${context().action}(${given})`,
  );
const twoTypes = (args = ['id']) => expose({ contentType: 'text/plain' }, report({}, args));

describe('extensions, without strict', () => {
  const root = () => ({
    files: rest({ getOne: report(), delete: report() }),
    books: rest({
      _customActions: { pay: ['POST'] },
      getOne: twoTypes(),
      put: twoTypes(),
      post: twoTypes([]),
      pay: twoTypes(),
    }),
    users: {
      _lookup: expose((id, ...remainder) => [
        {
          index: expose(
            'json',
            expose(() => id),
          ),
        },
        remainder,
      ]),
    },
    feeds: rest({ getOne: report({ contentType: 'application/xml' }) }),
  });

  test.each([
    ['delete', '/files/package.json', 'delete(package.json)'],
    ['get', '/files/package.json', 'getOne(package.json)'],
    ['get', '/books/1.txt', 'getOne(1)'],
    ['put', '/books/1.txt', 'put(1.txt)'],
    ['post', '/books/1.txt?_method=PUT', 'put(1.txt)'],
    ['post', '/books.txt', 'post()'],
    ['post', '/books/1/pay.txt', 'pay(1)'],
    ['get', '/users/a.json', '"a"'],
    ['delete', '/users/a.json', 'a.json'],
  ])("under 'negotiated', %s %s runs %s", async (method, path, ran) => {
    const app = await serveTree(root(), { extensions: 'negotiated', forceCanonical: false, strict: false });
    expect((await raw(app, path, { method })).text).toBe(ran);
  });

  test.each([
    ['/files/a.json', 'getOne(a)'],
    ['/files/a.map', 'getOne(a.map)'],
    ['/feeds/a.xml', 'getOne(a)'],
    ['/feeds/a.xsd', 'getOne(a.xsd)'],
  ])('by default, GET %s runs %s', async (path, ran) => {
    expect((await raw(await serveTree(root(), { strict: false }), path)).text).toBe(ran);
  });

  test('any other word is refused', () => {
    expect(thrownBy(() => routerOf({}, { extensions: 'strict', strict: false })).message).toMatch(
      /'negotiated'/,
    );
  });
});

describe('passUnknownMethods', () => {
  const serve = (books) =>
    listen(
      appOf(routerOf({ books, page: report({ methods: ['GET'] }, []) }, { passUnknownMethods: true }))
        .use(express.urlencoded({ extended: true }))
        .use((req, res) => res.json([req.method, req.url, req.body?.a ?? null])),
    );

  test('hands what would be a 405 to the rest of the app, with its body unread', async () => {
    const app = await serve(rest({ getOne: report() }));
    await app.put('/books/1').expect(200, ['PUT', '/books/1', null]);
    await app.delete('/page').expect(200, ['DELETE', '/page', null]);
    await app
      .post('/books/1')
      .type('form')
      .send('a[b]=1')
      .expect(200, ['POST', '/books/1', { b: '1' }]);
    await app.options('/books/1').expect(204);
  });

  test('does so only after the checks on its path', async () => {
    await (await serve(secure(rest({ getOne: report() }), () => false))).put('/books/1').expect(401);
  });
});
