import { setTimeout as sleep } from 'node:timers/promises';
import express from 'express';
import { abort, context, expose, hooks, PecanHook, redirect, secure } from 'express-pecan';
import { describe, expect, test } from 'vitest';
import {
  appOf,
  captureReports,
  eventually,
  listen,
  openRequest,
  routerOf,
  serveTree,
  showError,
  signal,
  thrownBy,
} from '../support/http.js';

/** A hook that logs each phase after a wait, so that a missing await would show. */
function logger(log, name, priority?) {
  const phase = (label) => async (state) => {
    await sleep(1);
    log.push(`${name}.${label}${label === 'after' ? ` ${state.res.statusCode}` : ''}`);
  };
  return {
    priority,
    onRoute: phase('onRoute'),
    before: phase('before'),
    after: phase('after'),
    onError: phase('onError'),
  };
}

/** The same behaviour as a router's methods, and as plain routes. */
const HOSTS = {
  router: (list, handlers) => {
    const methods = Object.entries(handlers).map(([name, handler]) => [name, expose(() => handler())]);
    return appOf(routerOf(Object.fromEntries(methods), { hooks: list }), showError);
  },
  'plain routes': (list, handlers) => {
    const app = appOf(hooks(list));
    for (const [name, handler] of Object.entries(handlers))
      app.get(`/${name}`, async (_req, res) => res.send(await handler()));
    return app.use(showError);
  },
};

describe.each(Object.keys(HOSTS))('on %s', (host) => {
  const serve = (list, handlers) => listen(HOSTS[host](list, handlers));
  const boom = () => Promise.reject(new Error('boom'));

  test('onRoute and before run by rising priority, the others in reverse', async () => {
    const log = [];
    const app = await serve([logger(log, 'b'), logger(log, 'a', 1)], {
      ok: () => {
        log.push('method');
        return 'ok';
      },
      boom,
    });
    for (let round = 0; round < 2; round++) {
      await app.get('/ok').expect(200, 'ok');
      expect(log.splice(0).join()).toBe(
        'a.onRoute,b.onRoute,a.before,b.before,method,b.after 200,a.after 200',
      );
      await app.get('/boom').expect(500, { forwarded: 'boom' });
      expect(log.splice(0).slice(4).join()).toBe('b.onError,a.onError,b.after 500,a.after 500');
    }
  });

  test('after sees the final status of a fall-through, a redirect and a 304', async () => {
    const log = [];
    const app = await serve([logger(log, 'h')], { away: () => redirect('/x'), ok: () => 'ok' });
    await app.get('/missing').expect(404);
    await app.get('/away').expect(302);
    await app.get('/ok').set('If-None-Match', '*').expect(304);
    expect(log.filter((entry) => /after|onError/.test(entry))).toEqual([
      'h.after 404',
      'h.after 302',
      'h.after 304',
    ]);
  });

  test('after gets the context, before the head is sent, and may set headers', async () => {
    const after = async (state) => {
      await sleep(1);
      state.res.set('X-Seen', `${state === context()} ${state.res.headersSent}`);
    };
    await (
      await serve([{ after }], { ok: () => 'ok' })
    )
      .get('/ok')
      .expect(200, 'ok')
      .expect('X-Seen', 'true false');
  });

  test('onRoute may rewrite the URL, and the query follows', async () => {
    const onRoute = ({ req }) => {
      req.url = '/new?q=new';
    };
    await (
      await serve([{ onRoute }], { new: () => context().req.query.q })
    )
      .get('/old?q=old')
      .expect(200, 'new');
  });

  test.each(['onRoute', 'before'])(
    '%s may abort, redirect or answer, and every after still runs',
    async (phase) => {
      const log = [];
      const act = ({ query, res }) =>
        query.do === 'abort' ? abort(403) : query.do === 'redirect' ? redirect('/login') : res.send('own');
      const app = await serve([{ [phase]: act }, logger(log, 'h')], { ok: () => void log.push('method') });
      await app.get('/ok?do=abort').expect(403);
      await app.get('/ok?do=redirect').expect(302);
      await app.get('/ok?do=answer').expect(200, 'own');
      expect(log.filter((entry) => /after|method/.test(entry))).toEqual([
        'h.after 403',
        'h.after 302',
        'h.after 200',
      ]);
    },
  );

  test('onError may answer with a Response, or throw another error', async () => {
    const onError = ({ query }, error) =>
      query.map ? abort(409) : Response.json({ caught: error.message }, { status: 418 });
    const app = await serve([{ onError }], { boom });
    await app.get('/boom').expect(418, { caught: 'boom' });
    await app.get('/boom?map=1').expect(409);
  });

  test.each([
    ['throws', () => JSON.parse('{')],
    ['rejects', boom],
    ['sends a response of its own', ({ res }) => res.send('mine')],
  ])(
    'an after that %s gives a 500 in place of the response, and the others still run',
    async (_name, after) => {
      const reports = captureReports();
      const log = [];
      const { text } = await (
        await serve([logger(log, 'h'), { after }], { ok: () => 'private' })
      )
        .get('/ok')
        .expect(500);
      expect([text.includes('private'), log.at(-1), reports.length]).toEqual([false, 'h.after 500', 1]);
    },
  );

  test('for a client that left, after runs once, when the method is done', async () => {
    const log = [];
    const [began, finish, closed] = [signal(), signal(), signal()];
    const slow = async () => {
      context().res.on('close', closed.fire);
      began.fire();
      await finish;
      log.push('method');
      return 'late';
    };
    const socket = await openRequest(
      await serve([{ after: () => log.push('after') }], { slow }),
      'GET /slow',
    );
    await began;
    socket.destroy();
    await closed;
    await sleep(10);
    finish.fire();
    await eventually(() => expect(log).toEqual(['method', 'after']));
  });
});

describe('with the router', () => {
  test('all sources merge into one order, and a hook given twice runs once', async () => {
    const log = [];
    const hook = (name, priority) => ({
      priority,
      before: () => log.push(name),
      after: () => log.push(name),
    });
    const shared = hook('shared', 4);
    const root = { __hooks__: [hook('controller', 1), shared], index: expose(() => 'ok') };
    await (
      await listen(appOf(hooks([hook('app', 3), shared]), routerOf(root, { hooks: [hook('router', 2)] })))
    )
      .get('/')
      .expect(200);
    expect(log.join()).toBe('controller,router,app,shared,shared,app,router,controller');
  });

  test('__hooks__ covers a subtree with its _lookup results and its refusals, and no sibling', async () => {
    const log = [];
    const leaf = () => ({ index: expose(() => 'leaf') });
    const _lookup = expose((id, ...rest) => (id === 'bad' ? abort(404) : id === '1' && [leaf(), rest]));
    const shop = {
      __hooks__: [logger(log, 'h')],
      child: leaf(),
      _lookup,
      locked: secure(leaf(), () => false),
    };
    const app = await serveTree({ shop, sibling: leaf(), _default: expose(() => 'default') });
    const ran = async (path) => {
      await app.get(path);
      return log.splice(0).join();
    };
    expect(await ran('/shop/child/')).toBe('h.onRoute,h.before,h.after 200');
    expect(await ran('/shop/1/')).toBe('h.onRoute,h.before,h.after 200');
    expect(await ran('/shop/bad')).toBe('h.onError,h.after 404');
    expect(await ran('/shop/locked/')).toBe('h.onError,h.after 401');
    expect(await ran('/sibling/')).toBe('');
    expect(await ran('/shop/other')).toBe('');
  });

  test('before may change the arguments', async () => {
    class Shout extends PecanHook {
      before(state) {
        state.args = state.args.map((text) => text.toUpperCase());
      }
    }
    await (
      await serveTree({ say: expose((text) => text) }, { hooks: [new Shout()] })
    )
      .get('/say/hi')
      .expect('HI');
  });

  test('an internal redirect runs before for each method, and the rest once', async () => {
    const log = [];
    const root = {
      old: { __hooks__: [logger(log, 'old')], index: expose(() => redirect('/target', { internal: true })) },
      target: expose(() => 'ok'),
    };
    await (await serveTree(root, { hooks: [logger(log, 'all')] })).get('/old/').expect(200, 'ok');
    expect(log.join()).toBe(
      'all.onRoute,old.onRoute,all.before,old.before,all.before,old.after 200,all.after 200',
    );
  });

  test("a router's hooks and its rewrite do not follow a request into the next router", async () => {
    const log = [];
    const first = routerOf(
      {},
      {
        hooks: [
          logger(log, 'h'),
          {
            onRoute: ({ req }) => {
              req.url = '/rewritten';
            },
          },
        ],
      },
    );
    await (await listen(appOf(first, routerOf({ page: expose(() => 'ok') })))).get('/page').expect(200);
    expect(log.join()).toBe('h.onRoute,h.after 200');
  });
});

describe('with plain routes', () => {
  test('hooks work on one route alone, from its first request', async () => {
    const log = [];
    const fail = () => JSON.parse('{');
    const app = await listen(
      appOf()
        .get('/hooked', hooks([logger(log, 'h')]), fail)
        .get('/other', fail),
    );
    for (const path of ['/hooked', '/other', '/hooked']) await app.get(path).expect(500);
    expect(log.join()).toBe(Array(2).fill('h.onRoute,h.before,h.onError,h.after 500').join());
  });

  test("before runs once through next('route'), routers and sub-apps, and not for a route that does not match", async () => {
    const log = [];
    const sub = express().use(
      express
        .Router()
        .get('/x', (_req, _res, next) => next('route'))
        .get('/x', (req, res) => res.send(req.route.path))
        .post('/post', () => {}),
    );
    const app = await listen(appOf(hooks([logger(log, 'h')])).use('/sub', sub));
    await app.get('/sub/x').expect(200, '/x');
    await app.head('/sub/post').expect(404);
    expect(log.join()).toBe('h.onRoute,h.before,h.after 200,h.onRoute,h.after 404');
  });

  test('a route shared with an app that has no hooks is unaffected there', async () => {
    const log = [];
    const router = express.Router().get('/', (_req, res) => res.send('ok'));
    await (await listen(appOf(hooks([logger(log, 'h')]), router))).get('/').expect(200);
    await (await listen(appOf(router))).get('/').expect(200, 'ok');
    expect(log).toHaveLength(3);
  });
});

test.each([
  [[PecanHook], 'PECAN_INVALID_HOOK'],
  [[{ befor() {} }], 'PECAN_INVALID_HOOK'],
  [[{ before() {}, priority: 'high' }], 'PECAN_INVALID_HOOK'],
  [
    [
      new (class extends PecanHook {
        on_error() {}
      })(),
    ],
    'PECAN_PYTHON_SPELLING',
  ],
  [{ before() {} }, 'PECAN_INVALID_OPTION'],
])('a mistaken list of hooks fails at start-up (%#)', (list, code) => {
  expect(thrownBy(() => hooks(list)).code).toBe(code);
});
