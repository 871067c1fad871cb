// One test for each row of the table in docs/reference/development.md. Each fails when Express or Node drops that part.
import { once } from 'node:events';
import { createServer, IncomingMessage, ServerResponse } from 'node:http';
import { connect, Socket } from 'node:net';
import express from 'express';
import { expose, hooks } from 'express-pecan';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import * as connections from '../../src/express/connections.js';
import * as copies from '../../src/express/copies.js';
import * as layers from '../../src/express/layers.js';
import { mountFirst } from '../../src/express/mount-first.js';
import * as requests from '../../src/express/requests.js';
import { passThroughRoute } from '../../src/express/route-layer.js';
import * as routes from '../../src/express/routes.js';
import * as sentState from '../../src/express/sent-state.js';
import * as subApps from '../../src/express/sub-apps.js';
import { appOf, listen, routerOf, showError, signal, thrownBy } from '../support/http.js';

const pass = (_req, _res, next) => next();
const lastLayerOf = (app) => layers.layersOf(layers.routerOf(app)).at(-1);
const newResponse = () => new ServerResponse(new IncomingMessage(new Socket()));

/** Gives what `work` returns for one request. */
async function inRequest(work, app = appOf()) {
  let result;
  app.use((req, res) => {
    result = work(req, res);
    return res.end();
  });
  await (await listen(app)).get('/');
  return result;
}

describe('Express', () => {
  test("a router lists its layers, each with its function, that function's name and its match", () => {
    const layer = lastLayerOf(express().use('/shops/:id', pass));
    expect([layers.handlerOf(layer), layers.nameOfLayer(layer)]).toEqual([pass, 'pass']);
    expect(layers.matchLayer(layer, '/shops/7/a')).toEqual({
      path: '/shops/7',
      params: { id: '7' },
      rest: '/a',
    });
    for (const path of ['/shop', '/shops/%']) expect(layers.matchLayer(layer, path)).toBeUndefined();
  });

  test('the two versions can be told apart', () => {
    expect(layers.isExpress4(express())).toBe(process.env.EXPRESS === '4');
  });

  test('a router keeps its param callbacks by name', () => {
    const router = layers.routerOf(express().param('id', pass));
    expect([layers.paramCallbacksOf(router, 'id'), layers.paramCallbacksOf(router, 'other')]).toEqual([
      [pass],
      undefined,
    ]);
  });

  test("Express's middlewares have the names by which they are known", () => {
    const names = [express.static('.'), express.json(), express.urlencoded({ extended: false })].map(
      ({ name }) => name,
    );
    expect(names).toEqual(['serveStatic', 'jsonParser', 'urlencodedParser']);
  });

  test('a route lists its handlers by HTTP method', () => {
    const app = express();
    const remove = () => {};
    app.route('/').all(pass).delete(remove);
    const route = layers.routeOf(lastLayerOf(app));
    expect(routes.handlersFor(route, 'DELETE').map(layers.handlerOf)).toEqual([pass, remove]);
    expect(routes.handlersFor(route, 'GET').map(layers.handlerOf)).toEqual([pass]);
    expect([routes.servesHead(route), routes.isForEachMethod(route)]).toEqual([true, false]);
    expect(routes.isForEachMethod(layers.routeOf(lastLayerOf(app.all('/', pass))))).toBe(true);
  });

  test('a route can be surrounded at the moment that req.route is set', async () => {
    const log = [];
    const surroundings = {
      first: (_req, _res, next) => {
        log.push('first');
        next();
      },
      wrap: (handler) => (req, res, next) => {
        log.push('wrapped');
        return handler(req, res, next);
      },
      last: (_error, _req, res, _next) => res.send('last'),
    };
    const observe = (req, _res, next) => {
      Object.defineProperty(req, 'route', { set: (route) => routes.surroundRoute(route, surroundings) });
      next();
    };
    const app = appOf(observe).get('/', (_req, _res, next) => next(new Error('No')));
    await (await listen(app)).get('/').expect(200, 'last');
    expect(log).toEqual(['first', 'wrapped']);
  });

  test('copies of a router, a route and a layer run other contents', async () => {
    const original = express().set('name', 'original');
    original.delete('/:id', (req, res) => res.send(`${req.app.get('name')} ${req.params.id}`));
    const layer = lastLayerOf(original);
    const route = copies.routeWith(layer, routes.handlersOf(layers.routeOf(layer)));
    const stack = subApps.stackOfApp(original);
    await (
      await listen(appOf(copies.routerWith(stack, [route], [], stack.router)))
    )
      .get('/7')
      .expect('original 7');
  });

  test('a layer shows the Router or the sub-app in it, and a sub-app its parent', () => {
    const [router, inner] = [express.Router(), express().use(pass)];
    expect(subApps.stackIn(lastLayerOf(express().use(router))).router).toBe(router);
    const outer = express().use(inner);
    expect(subApps.stackIn(lastLayerOf(outer)).app).toBe(inner);
    expect(subApps.mayHideApp(outer, lastLayerOf(outer))).toBe(true);
    expect(subApps.mayHideApp(outer, lastLayerOf(outer.use(pass)))).toBe(false);
    expect(subApps.appsAround(inner)).toEqual([inner, outer]);
  });

  test('what looks like a sub-app is told when it is mounted', async () => {
    const first = mountFirst((req, res) => res.send(`first ${req.path}`), showError);
    await (await listen(appOf((_req, res) => res.send('second')).use(first))).get('/').expect('first /');
  });

  test('a route that is in no router can be entered', async () => {
    const app = appOf(pass);
    const prototype = Object.getPrototypeOf(lastLayerOf(app));
    const name = process.env.EXPRESS === '4' ? 'handle_request' : 'handleRequest';
    const spy = vi.spyOn(prototype, name);
    onTestFinished(() => spy.mockRestore());
    await inRequest((req, res) => passThroughRoute(req, res, '/books/:id'), app);
    expect(spy.mock.contexts.at(-1).route.path).toBe('/books/:id');
  });

  test("a body that is marked as read is left alone by Express's parser", async () => {
    const consume = (req, _res, next) => {
      requests.markBodyRead(req);
      return req.resume().on('end', next);
    };
    const app = await listen(appOf(consume, express.json(), (_req, res) => res.send('passed')));
    await app.post('/').send({ a: 1 }).expect(200, 'passed');
  });

  test("the app's query parser can be called", async () => {
    expect(await inRequest((req) => requests.parseQueryAsApp(req, 'a=1'))).toEqual({ a: '1' });
  });

  test("sendFile's errors go to the request's error target", async () => {
    const app = appOf((req, res) => {
      requests.setErrorTarget(req, (error) => res.send(error.code));
      res.sendFile('/no/such/file');
    });
    await (await listen(app)).get('/').expect('ENOENT');
  });
});

describe('Node', () => {
  test('a response can be made to look sent, and unsent again', () => {
    const res = newResponse();
    const real = sentState.sentStateOf(res);
    const view = sentState.withHeadersSent(real);
    sentState.markAsEnded(view);
    sentState.redirectSentState(res, { view });
    expect([res.headersSent, res.writableEnded]).toEqual([true, true]);
    expect(thrownBy(() => res.setHeader('A', 'b')).code).toBe('ERR_HTTP_HEADERS_SENT');
    sentState.restoreSentState(res, real);
    expect([res.headersSent, res.writableEnded]).toEqual([false, false]);
  });

  test('headers can be changed at the last moment, and read as they were sent', () => {
    const res = newResponse().setHeader('A', 'early');
    sentState.beforeHeadersAreSent(res, () => res.setHeader('A', 'late'));
    expect(sentState.sentHeaderText(res.writeHead(200))).toContain('A: late');
  });

  test('a connection shows its server, its response and its latest request', async () => {
    const seen = await inRequest((req, res) => [
      connections.serverOf(req).listening,
      connections.responseOn(req.socket) === res,
      connections.isLatestRequest(req.socket, req),
    ]);
    expect(seen).toEqual([true, true, true]);
  });

  test('a response can end its connection, and be spared as unfinished', async () => {
    const app = await listen((req, res) => {
      connections.closeAfter(res);
      res.end();
      connections.whileResponsesLookUnfinished([req.socket], () => looksEnded.fire(res.writableEnded));
    });
    const looksEnded = signal();
    await app.get('/').set('Connection', 'keep-alive').expect('Connection', 'close');
    expect(await looksEnded).toBe(false);
  });

  test('an upgraded request says so', async () => {
    const server = createServer();
    const { port } = await listen(undefined, () => server);
    const client = connect(port, '127.0.0.1').end(
      'GET / HTTP/1.1\r\nHost: a\r\nConnection: upgrade\r\nUpgrade: a\r\n\r\n',
    );
    const [req, socket] = await once(server, 'upgrade');
    for (const end of [client, socket]) end.destroy();
    expect(connections.isUpgraded(req)).toBe(true);
  });
});

describe('where a part is gone', () => {
  const deny = (_req, res, _next) => res.sendStatus(403);
  /** Makes the routes that are added to `app` from now on look as they might in another version of Express. */
  function changeRoutes(app, change) {
    const router = layers.routerOf(app);
    const { route } = router;
    router.route = function (path) {
      const made = route.call(this, path);
      const { delete: add } = made;
      made.delete = (handler) => {
        add.call(made, handler);
        change(this.stack.at(-1));
        return made;
      };
      return made;
    };
    return app;
  }
  const CHANGES = [
    ["a layer's route", (layer) => delete layer.route],
    [
      "a layer's match",
      (layer) => {
        layer.match = undefined;
      },
    ],
    ["a route's handlers", (layer) => delete layer.route.stack],
    ["a route's methods", (layer) => delete layer.route.methods],
    ["a handler's method", (layer) => delete layer.route.stack[0].method],
    ["a handler's function", (layer) => delete layer.route.stack[0].handle],
  ];
  const REFUSED = { forwarded: 'PECAN_UNSUPPORTED_HOST' };

  test.each(CHANGES)(
    'without %s, an alias is refused and the canonical URL is served',
    async (_name, change) => {
      const host = appOf(routerOf({ books: expose('json', () => 'ok') }, { strict: false }), showError);
      const app = await listen(changeRoutes(host, change));
      await app.get('/books').expect(200);
      await app.get('/books.json').expect(500, REFUSED);
    },
  );

  test.each(CHANGES)('without %s, hooks() refuses the request', async (_name, change) => {
    const host = appOf(hooks([{ before() {} }])).get('/', (_req, res) => res.send('ran'));
    await (await listen(changeRoutes(host.use(showError), change))).get('/').expect(500, REFUSED);
  });

  test('layers of another kind, such as those of a Connect app, run whole for an alias', async () => {
    const foreign = (req, res, next) => (req.url.startsWith('/admin/') ? deny(req, res, next) : next());
    const root = { admin: { index: expose('json', () => 1) }, open: expose('json', () => 2) };
    const app = await listen(
      appOf(Object.assign(foreign, { stack: [{ route: '/admin' }] }), routerOf(root, { strict: false })),
    );
    await app.get('/admin.json').expect(403);
    await app.get('/open.json').expect(200);
  });

  test('if a response cannot be made to look sent, hooks stop start-up', async () => {
    vi.resetModules();
    onTestFinished(() => void vi.resetModules());
    const fresh = await import('express-pecan/hooks');
    Object.defineProperty(ServerResponse.prototype, 'headersSent', { value: false, configurable: true });
    try {
      expect(thrownBy(() => fresh.hooks([{ after() {} }])).code).toBe('PECAN_UNSUPPORTED_HOST');
    } finally {
      delete ServerResponse.prototype.headersSent;
    }
  });
});
