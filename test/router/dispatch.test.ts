import express from 'express';
import { abort, context, expose, redirect, secure, when } from 'express-pecan';
import { describe, expect, test } from 'vitest';
import { appOf, listen, raw, routerOf, serveTree } from '../support/http.js';

const says = (text, options = {}) => expose(options, () => text);
const echo = (options = {}) => expose('json', options, (...args) => args);

test('the suite runs on the Express that it claims to', () => {
  expect('del' in express.application).toBe(process.env.EXPRESS === '4');
});

describe('index and the slash', () => {
  const root = () => ({
    index: says('root'),
    books: { index: says('books', { methods: ['GET', 'POST', 'PUT'] }) },
    loose: { index: says('loose', { acceptNoncanonical: true }) },
  });

  test('a missing slash is added, with 307 for methods that carry a body', async () => {
    const app = await serveTree(root());
    await app.get('/books/').expect(200, 'books');
    await app.get('/books?page=2').expect(302).expect('Location', '/books/?page=2');
    await app.head('/books').expect(302);
    await app.post('/books').expect(307).expect('Location', '/books/');
    await app.put('/books').expect(307);
    await app.get('/loose').expect(200, 'loose');
  });

  test('forceCanonical: false serves every index as it is named', async () => {
    await (await serveTree(root(), { forceCanonical: false })).get('/books').expect(200, 'books');
  });

  test('the mount path is kept, and its own slash is added', async () => {
    const app = await listen(appOf().use('/shop/:region', routerOf(root())));
    await app.get('/shop/eu?a=1').expect(302).expect('Location', '/shop/eu/?a=1');
    await app.get('/shop/eu/').expect(200, 'root');
    await app.get('/shop/eu/books').expect('Location', '/shop/eu/books/');
  });

  test.each([true, false])('the redirect never leads to another host (strict: %s)', async (strict) => {
    const app = await serveTree({ _lookup: expose(() => [{ index: says('found') }, []]) }, { strict });
    for (const path of [
      '//evil.example',
      '/\\evil.example',
      '///evil.example',
      'http://localhost//evil.example',
    ]) {
      expect((await raw(app, path)).headers.location).toBe('/evil.example/');
    }
  });
});

describe('segments', () => {
  test('each is decoded on its own', async () => {
    const app = await serveTree({ café: { files: echo({ args: ['...path'] }) } });
    await app.get('/caf%C3%A9/files/a%2Fb/c+d').expect(200, ['a/b', 'c+d']);
    await app.get('/caf%C3%A9%2Ffiles').expect(404);
  });

  test('without strict, each is decoded on its own, and empty ones are dropped', async () => {
    const app = await serveTree({ café: { files: echo({ args: ['...path'] }) } }, { strict: false });
    await app.get('/caf%C3%A9/files/a%2Fb//c+d/').expect(200, ['a/b', 'c+d']);
    await app.get('/caf%C3%A9%2Ffiles').expect(404);
  });

  test('a bad escape is a 400 only once a method would receive it', async () => {
    const app = await serveTree({
      show: echo({ args: ['id'] }),
      users: { _lookup: expose(() => abort(418)) },
    });
    await app.get('/show/%E0%A4').expect(400, /percent-encoded/);
    await app.get('/users/%zz').expect(400);
    await app.get('/other/%zz').expect(404);
  });

  test('route replaces the name', async () => {
    const app = await serveTree({ aboutUs: says('about', { route: 'about-us' }) });
    await app.get('/about-us').expect(200, 'about');
    await app.get('/aboutUs').expect(404);
  });

  test('without strict, a method without args takes exactly as many segments as it has parameters', async () => {
    const app = await serveTree(
      { add: expose((a, b) => a + b), _default: says('default') },
      { strict: false },
    );
    await app.get('/add/1/2').expect(200, '12');
    await app.get('/add/1?b=2').expect(404);
    await app.get('/add/1/2/3').expect(404);
  });

  test('children added after start-up are found', async () => {
    const root = { plugins: {} };
    const app = await serveTree(root);
    root.plugins.stats = { index: says('stats') };
    await app.get('/plugins/stats/').expect(200, 'stats');
  });
});

describe('_lookup, _default and _route', () => {
  class User {
    constructor(id) {
      this.id = id;
    }
    @expose() index() {
      return `user ${this.id}`;
    }
  }

  test('_lookup may be async, and dispatch backs out of it', async () => {
    const app = await serveTree({
      users: { _lookup: expose(async (id, ...rest) => (id === 'nobody' ? undefined : [new User(id), rest])) },
      _default: expose((...segments) => `default ${segments}`),
    });
    await app.get('/users/7/').expect(200, 'user 7');
    await app.get('/users/7').expect('Location', '/users/7/');
    await app.get('/users/nobody').expect(200, 'default users,nobody');
    await app.get('/users/7/missing').expect(200, 'default users,7,missing');
  });

  test('they count only when exposed, and have no URL', async () => {
    const app = await serveTree({
      _lookup: () => abort(418),
      _default: () => 'no',
      _route: () => abort(418),
      a: { _default: echo() },
    });
    await app.get('/x').expect(404);
    await app.get('/a/_default').expect(200, ['_default']);
  });

  test('_route picks a method or a controller, or lets dispatch go on', async () => {
    class Root {
      user = new User('of the root');
      @expose() async _route([first, ...rest]) {
        if (first === 'v1') return [this.hello, rest];
        if (first === 'v2') return [new User(2), rest];
        if (first === 'v3') return [this.user.index, rest];
        if (first === 'v4') return [expose(() => 'free'), rest];
        if (first === 'v5') return [this.hidden, rest];
      }
      @expose() hello(name) {
        return `${this.user.id}: ${name}`;
      }
      hidden() {}
    }
    const app = await serveTree(new Root());
    await app.get('/v1/Ann').expect(200, 'of the root: Ann');
    await app.get('/v2/').expect(200, 'user 2');
    await app.get('/v3').expect(200, 'user of the root');
    await app.get('/v4').expect(200, 'free');
    await app.get('/hello/Bo').expect(200, 'of the root: Bo');
    await app.get('/v5').expect(500, { forwarded: 'PECAN_INVALID_RESULT' });
  });

  test('a _route that returns its own controller is not asked about the same segments again', async () => {
    const asked = [];
    const root = {
      _route: expose((segments) => {
        asked.push(segments.join('/'));
        return [root, segments.filter((name) => name !== 'v1')];
      }),
      hello: expose((name) => name),
    };
    const app = await serveTree(root);
    await app.get('/hello/Ann').expect(200, 'Ann');
    await app.get('/v1/hello/Bo').expect(200, 'Bo');
    expect(asked).toEqual(['hello/Ann', 'v1/hello/Bo', 'hello/Bo']);
  });

  test.each([true, false])(
    'an empty segment is never the id that _lookup or _route uses up (strict: %s)',
    async (strict) => {
      const shop = { orders: echo({ args: ['id'] }) };
      const app = await serveTree(
        {
          named: { _lookup: expose((_region, _id, ...rest) => [shop, rest]) },
          bare: { _lookup: expose((...segments) => [shop, segments.slice(1)]) },
          routed: { _route: expose(([, ...rest]) => [shop, rest]) },
        },
        { strict },
      );
      for (const path of ['/named//1', '/named/eu/', '/bare/', '/routed/'])
        await app.get(`${path}/orders/2`).expect(404);
      for (const path of ['/named/eu/1', '/bare/1', '/routed/1'])
        await app.get(`${path}/orders/2`).expect(200);
    },
  );

  test('a result of the wrong shape is a coded error', async () => {
    const app = await serveTree({ _lookup: expose((id) => new User(id)) });
    await app.get('/1').expect(500, { forwarded: 'PECAN_INVALID_RESULT' });
  });

  test('dispatch gives up past 64 controllers', async () => {
    let lookups = 0;
    const endless = {
      _lookup: expose((...segments) => {
        lookups++;
        return [endless, segments];
      }),
    };
    await (await serveTree(endless)).get('/x').expect(404);
    expect(lookups).toBe(64);
  });
});

describe('when and methods', () => {
  const root = () => ({
    index: says('base', { methods: ['GET', 'PUT'] }),
    save: when('index', 'post', { args: ['id?'] }, (id) => `saved ${id}`),
    only: says('only', { methods: ['GET'] }),
    drop: when('only', 'DELETE', () => 'dropped'),
  });

  test('a handler takes one HTTP method and has no URL', async () => {
    const app = await serveTree(root());
    await app.post('/').expect(200, 'saved undefined');
    await app.post('/').send({ id: 7 }).expect(200, 'saved 7');
    await app.put('/').expect(200, 'base');
    await app.get('/save').expect(404);
  });

  test("without strict, segments that nothing else takes are the arguments of index's handler", async () => {
    const app = await serveTree(root(), { strict: false });
    await app.post('/7').expect(200, 'saved 7');
  });

  test('methods gives 405 with Allow, and answers HEAD and OPTIONS', async () => {
    const app = await serveTree(root());
    await app.post('/only').expect(405).expect('Allow', 'DELETE, GET, HEAD, OPTIONS');
    await app.options('/only').expect(204).expect('Allow', 'DELETE, GET, HEAD, OPTIONS');
    await app.head('/only').expect(200);
    await app.delete('/only').expect(200, 'dropped');
  });
});

describe('redirect', () => {
  const root = () => ({
    away: expose(() => redirect('/café?q=1', { status: 301 })),
    old: expose(() => redirect('/target?name=new', { internal: true })),
    sneak: expose(() => redirect('/admin/', { internal: true })),
    lost: expose(() => redirect('/nowhere', { internal: true })),
    hop: expose((left) => (left === '0' ? 'landed' : redirect(`/hop/${left - 1}`, { internal: true }))),
    target: expose('json', { args: ['name?'] }, (name) => ({
      name,
      host: context().req.query.name,
      original: context().original,
    })),
    admin: secure({ index: says('secret') }, () => false),
  });

  test('an external one encodes its location', async () => {
    await (await serveTree(root())).get('/away').expect(301).expect('Location', '/caf%C3%A9?q=1');
  });

  test("an internal one starts at the router's root, with the new query and with checks", async () => {
    const app = await listen(appOf().use('/sub', routerOf(root())));
    await app.get('/sub/old?name=old').expect(200, {
      name: 'new',
      host: 'new',
      original: { status: 302, method: 'GET', url: '/sub/old?name=old' },
    });
    await app.get('/sub/sneak').expect(401);
    await app.get('/sub/lost').expect(404);
  });

  test('ten internal redirects pass and eleven do not', async () => {
    const app = await serveTree(root());
    await app.get('/hop/10').expect(200, 'landed');
    await app.get('/hop/11').expect(500, { forwarded: 'PECAN_REDIRECT_LOOP' });
  });
});
