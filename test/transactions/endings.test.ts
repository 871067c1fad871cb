// Transactions that end while their request's code still runs, or that fail to end.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  abort,
  afterCommit,
  afterRollback,
  context,
  errorDocuments,
  expose,
  hooks,
  redirect,
  transactional,
  TransactionHook,
} from 'express-pecan';
import session from 'express-session';
import createError from 'http-errors';
import { describe, expect, test } from 'vitest';
import {
  appOf,
  captureReports,
  eventually,
  listen,
  routerOf,
  serveTree,
  showError,
  signal,
  thrownBy,
} from '../support/http.js';
import { COMMITTED, database, ROLLED_BACK } from './logging-database.js';

const timeoutWhen = (moment) => (_req, _res, next) => {
  moment.then(() => next(createError(503)));
  next();
};
const failing = (message) => () => Promise.reject(new Error(message));

const KINDS = {
  'a method': (hook, work, ...first) =>
    appOf(
      ...first,
      routerOf({ save: expose({ methods: ['POST'] }, work) }, { hooks: [hook].flat() }),
      showError,
    ),
  'a plain route': (hook, work, ...first) =>
    appOf(...first, hooks([hook].flat()))
      .post('/save', async (_req, res) => res.send(await work()))
      .use(showError),
};

describe.each(Object.entries(KINDS))('%s', (_kind, build) => {
  test('loses its handle when a timeout answers, and is cleared only once it is done', async () => {
    const { hook, log, saw } = database();
    const [half, answered] = [signal(), signal()];
    const work = async () => {
      half.fire();
      await answered;
      log.push(thrownBy(() => hook.current()).code);
      hook.current();
    };
    await (await listen(build(hook, work, timeoutWhen(half)))).post('/save').expect(503);
    answered.fire();
    await saw('start, rollback rw, PECAN_NO_TRANSACTION, clear rw');
  });

  test('loses it at the very start of the rollback', async () => {
    const [rollingBack, seen] = [signal(), signal()];
    const { hook } = database({
      rollback: () => {
        rollingBack.fire();
        return seen;
      },
    });
    const stray = () => rollingBack.then(() => seen.fire(thrownBy(() => hook.current()).code));
    await (
      await listen(build(hook, () => Promise.all([stray(), Promise.reject(createError(402))])))
    )
      .post('/save')
      .expect(402);
    expect(await seen).toBe('PECAN_NO_TRANSACTION');
  });

  test('answers though its rollback hangs, and is cleared after that', async () => {
    const free = signal();
    const { hook, log, saw } = database({ rollback: () => free });
    await (await listen(build(hook, () => abort(409)))).post('/save').expect(409);
    expect(log).toEqual(['start']);
    free.fire();
    await saw('start, clear rw');
  });

  test('loses it at the start of the commit, in the callback form', async () => {
    const seen = signal();
    const hook = new TransactionHook({ transaction: (work) => work('tx').then(() => seen) });
    const work = async () => {
      const res = context().res.sendStatus(202);
      await sleep(5);
      seen.fire(thrownBy(() => hook.current()).code);
      return new Promise(() => res);
    };
    await (await listen(build(hook, work))).post('/save').expect(202);
    expect(await seen).toBe('PECAN_NO_TRANSACTION');
  });

  test('does not run when a timeout answers during the start, which is ended and cleared', async () => {
    const [waiting, free] = [signal(), signal()];
    const { hook, log, saw } = database({
      start: () => {
        waiting.fire();
        return free;
      },
    });
    await (await listen(build(hook, () => log.push('ran'), timeoutWhen(waiting)))).post('/save').expect(503);
    free.fire('rw');
    await saw('rollback rw, clear rw');
  });

  test('starts nothing when a timeout has answered already', async () => {
    const { hook, log } = database();
    const passed = signal();
    const slow = (_req, res, next) => {
      res.sendStatus(503);
      setTimeout(() => {
        next();
        passed.fire();
      }, 5);
    };
    await (await listen(build(hook, () => log.push('ran'), slow))).post('/save').expect(503);
    await passed;
    await sleep(10);
    expect(log).toEqual([]);
  });

  describe('whose commit fails', () => {
    const signUp = () => {
      context().res.cookie('user', 'ann');
      Object.assign(context().req.session ?? {}, { user: 'ann' });
      return 'welcome';
    };
    const serve = (others, ...first) =>
      listen(build([database({ commit: failing('conflict') }).hook, others], signUp, ...first));

    test("sends none of the success's cookies, a session's included", async () => {
      captureReports();
      const early = (_req, res, next) => {
        res.cookie('theme', 'dark');
        next();
      };
      const app = await serve(
        { before() {} },
        early,
        session({ secret: 's', resave: false, saveUninitialized: false }),
      );
      expect((await app.post('/save').expect(500)).headers['set-cookie']).toEqual(['theme=dark; Path=/']);
    });

    test.each([
      [
        'returns a Response',
        (error) => Response.json({ retry: error.message }, { status: 409 }),
        409,
        /"retry":"conflict"/,
        0,
      ],
      ['aborts', () => abort(409, 'Try again'), 409, /Try again/, 0],
      ['says nothing', () => {}, 500, /Internal Server Error/, 1],
      ['claims success', () => new Response('fine'), 500, /Internal Server Error/, 1],
      ['redirects', () => redirect('/'), 500, /Internal Server Error/, 1],
    ])('goes to an onError hook, which %s', async (_name, answer, status, body, reported) => {
      const reports = captureReports();
      const seen = [];
      const app = await serve({
        onError: (_state, error) => {
          seen.push(error.message);
          return answer(error);
        },
      });
      const { headers } = await app.post('/save').expect(status, body);
      expect([seen, headers['set-cookie'], reports.length]).toEqual([['conflict'], undefined, reported]);
    });

    test("gets the error page for the hook's status", async () => {
      const page = (req, res, next) => (req.path === '/page' ? res.send('page') : next());
      await (
        await serve({ onError: () => abort(409) }, errorDocuments({ 409: '/page' }), page)
      )
        .post('/save')
        .expect(409, 'page');
    });
  });
});

test.each([
  ['nothing', {}, 200, undefined],
  ['the commit', { commit: failing('commit') }, 200, 'commit'],
  ['the rollback', { rollback: failing('rollback') }, 400, 'rollback'],
  ['both', { commit: failing('commit'), rollback: failing('rollback') }, 200, 'rollback'],
])('clear gets the error when %s fails', async (_name, overrides, status, message) => {
  captureReports();
  const cleared = signal();
  const { hook } = database({
    ...overrides,
    clear: (handle, error) => cleared.fire([handle, error?.message]),
  });
  await (
    await serveTree({ save: expose({ status, methods: ['POST'] }, () => '') }, { hooks: [hook] })
  ).post('/save');
  expect(await cleared).toEqual(['rw', message]);
});

test('a library that ends the transaction before the request does gives a 500', async () => {
  captureReports();
  const hook = new TransactionHook({ transaction: async (work) => void work('tx').catch(() => {}) });
  await (
    await serveTree({ save: expose({ methods: ['POST'] }, () => sleep(5, 'saved')) }, { hooks: [hook] })
  )
    .post('/save')
    .expect(500);
});

test("a failed rollback of a library's is reported", async () => {
  const reports = captureReports();
  const hook = new TransactionHook({ transaction: (work) => work('tx').catch(failing('gone')) });
  await (
    await serveTree({ save: expose({ methods: ['POST'] }, () => abort(409)) }, { hooks: [hook] })
  )
    .post('/save')
    .expect(409);
  await eventually(() => expect(reports).toEqual([expect.stringContaining('gone')]));
});

test('actions follow write transactions only', async () => {
  const { hook, log, saw } = database();
  const acting = () =>
    afterRollback(
      afterCommit(
        expose({ methods: ['GET', 'OPTIONS'] }, (status) => void context().res.status(+status)),
        () => log.push('mail'),
      ),
      () => log.push('undo'),
    );
  const app = await serveTree({ read: acting(), write: transactional(acting()) }, { hooks: [hook] });
  for (const method of ['get', 'head', 'options']) {
    await app[method]('/read/200');
    await saw('read, commit ro, clear ro');
    await app[method]('/read/400');
    await saw('read, rollback ro, clear ro');
  }
  await app.get('/write/200');
  await saw(`read, rollback ro, clear ro, ${COMMITTED.replace('clear', 'mail, clear')}`);
  await app.get('/write/400');
  await saw(`read, rollback ro, clear ro, ${ROLLED_BACK.replace('clear', 'undo, clear')}`);
});

test("a route's own error handler cannot commit what threw, but one that recovers can", async () => {
  const { hook, saw } = database();
  const fail = async () => Promise.reject(new Error('half done'));
  const host = appOf(hooks([hook]))
    .post('/redirects', fail, (_error, _req, res, _next) => res.redirect('/form'))
    .post(
      '/recovers',
      fail,
      (_error, _req, _res, next) => next(),
      (_req, res) => res.end(),
    );
  const app = await listen(host);
  await app.post('/redirects').expect(302);
  await saw(ROLLED_BACK);
  await app.post('/recovers').expect(200);
  await saw(COMMITTED);
});

test('work that is refused after an error answer is reported, and leaves the connection alone', async () => {
  const reports = captureReports();
  const { hook } = database();
  const login = expose({ methods: ['POST'] }, async () => {
    context().res.sendStatus(401);
    await sleep(5);
    return hook.current();
  });
  await (await serveTree({ login }, { hooks: [hook] })).post('/login').expect(401);
  await eventually(() => expect(reports).toEqual([expect.stringContaining('PECAN_NO_TRANSACTION')]));
});

test('an async route that gives up on a client who left is rolled back at once', async () => {
  const { hook, saw } = database();
  const host = appOf(hooks([hook])).post('/', async (_req, res) => void (await once(res.destroy(), 'close')));
  await expect((await listen(host)).post('/')).rejects.toThrow();
  await saw(ROLLED_BACK);
});

test("an onError hook's own failure over a failed commit is reported too", async () => {
  const reports = captureReports();
  const { hook } = database({ commit: failing('conflict') });
  await (
    await serveTree(
      { save: expose({ methods: ['POST'] }, () => '') },
      { hooks: [hook, { onError: failing('typo') }] },
    )
  )
    .post('/save')
    .expect(500);
  expect(reports.join()).toMatch(/conflict.*typo/s);
});
