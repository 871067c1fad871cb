import { setTimeout as sleep } from 'node:timers/promises';
import express from 'express';
import { context, expose, RestController } from 'express-pecan';
import { expect, test } from 'vitest';
import { appOf, listen, routerOf, serveTree, thrownBy } from '../support/http.js';

test.each([true, false])(
  'an unmatched request goes on with its URL unchanged and its body unread (strict: %s)',
  async (strict) => {
    const books = Object.assign(new RestController(), { post: expose(() => 'made') });
    const app = await listen(
      appOf(routerOf({ books }, { strict }), express.text({ type: '*/*' }), (req, res) =>
        res.json([req.url, req.body, res.getHeaderNames()]),
      ),
    );
    await app
      .post('/books/1/x.json?a=%zz')
      .type('form')
      .send('_method=PUT')
      .expect(200, ['/books/1/x.json?a=%zz', '_method=PUT', ['x-powered-by']]);
  },
);

test("the host's JSON settings hold", async () => {
  const host = appOf(routerOf({ index: expose('json', () => ({ html: '<b>', secret: 1, big: 1n })) }));
  host
    .set('json spaces', 1)
    .set('json escape', true)
    .set('json replacer', (key, value) => (key === 'secret' ? undefined : value));
  expect((await (await listen(host)).get('/')).text).toBe('{\n "html": "\\u003cb\\u003e",\n "big": "1"\n}');
});

test.each(['weak', 'strong', false, () => '"own"'])(
  'a JSON answer has the status and headers of an ordinary route when etag is %s',
  async (etag) => {
    const value = { title: 'Café' };
    const host = appOf(routerOf({ ours: expose('json', () => value) })).set('etag', etag);
    const app = await listen(host.get('/theirs', (_req, res) => res.json(value)));
    const tag = (await app.get('/theirs')).headers.etag ?? '"none"';
    for (const method of ['get', 'head']) {
      for (const headers of [
        {},
        { 'If-None-Match': tag },
        { 'If-None-Match': '*' },
        { 'If-None-Match': '"other"' },
      ]) {
        const [ours, theirs] = await Promise.all(
          ['/ours', '/theirs'].map((path) => app[method](path).set(headers)),
        );
        expect([ours.status, { ...ours.headers, date: '' }, ours.text]).toEqual([
          theirs.status,
          { ...theirs.headers, date: '' },
          theirs.text,
        ]);
      }
    }
  },
);

test.each(['json', 'send'])(
  "a wrapper of res.%s sees the router's answers, on the response or on the app",
  async (name) => {
    const seen = [];
    const wrap = (target) => {
      const original = target[name];
      target[name] = function (body) {
        seen.push(body);
        return original.call(this, body);
      };
    };
    const router = routerOf({ index: expose('json', () => [1]) });
    await (
      await listen(
        appOf((_req, res, next) => {
          wrap(res);
          next();
        }, router),
      )
    )
      .get('/')
      .expect(200, [1]);
    const host = appOf(router);
    wrap(host.response);
    await (await listen(host)).get('/').expect(200, [1]);
    expect(seen).toEqual(name === 'json' ? [[1], [1]] : ['[1]', '[1]']);
  },
);

test('two routers share no settings', async () => {
  const root = () => ({ index: expose('x:', { args: ['a?'], methods: ['GET', 'POST'] }, () => ({})) });
  const options = (text, bodyLimit) => ({ bodyLimit, renderers: { x: { render: () => text } } });
  const app = await listen(
    appOf()
      .use('/a', routerOf(root(), options('A', 5)))
      .use('/b', routerOf(root(), options('B', 50))),
  );
  await app.get('/a/').expect('A');
  await app.post('/a/').send({ a: 'long' }).expect(413);
  await app.post('/b/').send({ a: 'long' }).expect(200, 'B');
});

test('context() describes the request, and stays with it across awaits', async () => {
  const root = {
    show: expose('json', { path: 'show/:id', methods: ['POST'] }, async (id) => {
      await sleep(20 - id);
      const { query, body, params, action, args, contentType, controller, req } = context();
      return {
        query,
        body,
        params,
        action,
        args,
        contentType,
        isRoot: controller === root,
        ip: req.ip,
      };
    }),
  };
  const app = await listen(appOf(routerOf(root)).set('trust proxy', true));
  await Promise.all(
    Array.from({ length: 20 }, (_, id) =>
      app
        .post(`/show/${id}?a[b]=1&c=query`)
        .set('X-Forwarded-For', '192.0.2.1')
        .send({ c: id })
        .expect(200, {
          query: { 'a[b]': '1', c: 'query' },
          body: { c: id },
          params: { 'a[b]': '1', c: id },
          action: 'show',
          args: [`${id}`],
          contentType: 'application/json',
          isRoot: true,
          ip: '192.0.2.1',
        }),
    ),
  );
  expect(thrownBy(context).code).toBe('PECAN_NO_CONTEXT');
});

test('without strict, context() has the extension and the type that it picked', async () => {
  const show = expose('json', { args: ['id'] }, () => {
    const { args, contentType, extension } = context();
    return { args, contentType, extension };
  });
  const app = await serveTree({ show }, { strict: false });
  await app
    .get('/show/1.json')
    .expect(200, { args: ['1'], contentType: 'application/json', extension: '.json' });
});

test("use runs the router's middlewares, then the method's, and only for a match", async () => {
  const log = [];
  const note = (name) => (_req, _res, next) =>
    setImmediate(() => {
      log.push(name);
      next();
    });
  const app = await serveTree(
    {
      ok: expose({ use: [note('method')] }, () => context().action),
      answered: expose({ use: [(_req, res) => res.send('middleware')] }, () => 'method'),
      rejected: expose({ use: [async () => Promise.reject(new Error('async'))] }, () => 'method'),
      skipped: expose({ use: [(_req, _res, next) => next('route')] }, () => 'method'),
    },
    { use: [note('router')] },
  );
  await app.get('/missing').expect(404);
  await app.get('/ok').expect(200, 'ok');
  expect(log).toEqual(['router', 'method']);
  await app.get('/answered').expect(200, 'middleware');
  await app.get('/rejected').expect(500, { forwarded: 'async' });
  await app.get('/skipped').expect(404, /Cannot GET/);
});

test.each(['json', 'send'])(
  "a wrapper on Express's own prototype sees every answer, though it is called %s",
  async (name) => {
    const original = express.response[name];
    let calls = 0;
    const { [name]: wrapper } = {
      [name](body) {
        calls++;
        return original.call(this, body);
      },
    };
    express.response[name] = wrapper;
    try {
      const app = await listen(appOf(routerOf({ index: expose('json', () => [1]) })));
      for (let count = 0; count < 4; count++) await app.get('/').expect(200, [1]);
    } finally {
      express.response[name] = original;
    }
    expect(calls).toBe(4);
  },
);
