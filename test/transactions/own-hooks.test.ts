// Rules 5 and 6, and the shared options, for a hook of one's own.
import { AsyncLocalStorage } from 'node:async_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  abort,
  context,
  expose,
  hooks,
  redirect,
  secure,
  transactional,
  TransactionHook,
} from 'express-pecan';
import { startPlugins } from 'express-pecan/plugins';
import { describe, expect, onTestFinished, test } from 'vitest';
import { tempFolder } from '../support/files.js';
import {
  appOf,
  captureReports,
  listen,
  routerOf,
  serveTree,
  showError,
  signal,
  thrownBy,
} from '../support/http.js';
import { COMMITTED, database, ROLLED_BACK } from './logging-database.js';

describe('a run', () => {
  test('that was not awaited is waited for, and fails the request if it throws', async () => {
    captureReports();
    const { hook, log, saw } = database();
    const hasty = (end) =>
      expose({ methods: ['POST'] }, () => void hook.run(() => sleep(30).then(end)).catch(() => {}));
    const app = await serveTree(
      { good: hasty(() => log.push('credit')), bad: hasty(() => abort(402)) },
      { hooks: [hook] },
    );
    await app.post('/good').expect(204);
    await saw('start, credit, commit rw, clear rw');
    await app.post('/bad').expect(500);
    await saw(ROLLED_BACK);
  });

  test('that was not awaited by another run is waited for too', async () => {
    const { hook, log, saw } = database();
    await hook.run(() => void hook.run(() => sleep(30).then(() => log.push('credit'))));
    await saw('start, credit, commit rw, clear rw');
  });

  test('in a read-only transaction does not hold the response', async () => {
    const { hook, log, saw } = database();
    const answered = signal();
    const read = expose(() => void hook.run(() => answered.then(() => log.push(hook.current()))));
    await (await serveTree({ read }, { hooks: [hook] })).get('/read').expect(204);
    answered.fire();
    await saw('read, ro, commit ro, clear ro');
  });

  test('of its own is committed by a redirect, and rolled back by an abort', async () => {
    const { hook, saw } = database({ begin: 'method' });
    const checked = (end) =>
      secure(
        expose({ methods: ['POST'] }, () => {}),
        () => hook.run(end),
      );
    const app = await serveTree(
      { moved: checked(() => redirect('/thanks')), closed: checked(() => abort(403)) },
      { hooks: [hook] },
    );
    await app.post('/moved').expect(302);
    await saw(COMMITTED);
    await app.post('/closed').expect(403);
    await saw(ROLLED_BACK);
  });

  test("in a stream follows the request's commit", async () => {
    const { hook, log, saw } = database({ begin: 'method' });
    const slow = { after: () => sleep(20).then(() => hook.run(() => log.push('after'))) };
    const save = expose({ methods: ['POST'] }, async function* () {
      yield 'begun';
      await hook.run(() => log.push('transfer'));
    });
    await (await serveTree({ save }, { hooks: [hook, slow] })).post('/save').expect(200);
    await saw('start, after, commit rw, clear rw, start, transfer, commit rw, clear rw');
  });

  test('after a rollback is refused with the advice to make it separate', async () => {
    const { hook } = database({ begin: 'method' });
    const tried = signal();
    const both = () =>
      Promise.all([
        hook.run(() => {}).catch(({ message }) => message),
        hook.run(() => 'stored', { separate: true }),
      ]);
    const missing = expose({ methods: ['POST'] }, () => {
      context().res.on('finish', () => tried.fire(both()));
      return abort(404);
    });
    await (await serveTree({ missing }, { hooks: [hook] })).post('/missing').expect(404);
    expect(await tried).toEqual([expect.stringContaining('{ separate: true }'), 'stored']);
  });

  test('is rolled back when its worker times out, and its connection is not reused', async () => {
    captureReports();
    const cleared = signal();
    const { hook, log } = database({ clear: (_handle, error) => cleared.fire(error.code) });
    const worker = { name: 'hung', timeout: 50, handle: () => hook.run(() => new Promise(() => {})) };
    const plugins = await startPlugins({ plugins: [worker], stateDir: tempFolder() });
    onTestFinished(() => plugins.stop());
    await (
      await serveTree({ save: expose({ methods: ['POST'] }, () => {}) }, { hooks: [plugins.hook] })
    )
      .post('/save')
      .expect(204);
    expect(await cleared).toBe('PECAN_PLUGIN_TIMEOUT');
    expect(log).toEqual(['start', 'rollback rw']);
  });

  test('checks its options', async () => {
    const { hook, log } = database();
    await expect(hook.run(() => {}, { seperate: true })).rejects.toThrow(/Did you mean 'separate'/);
    await expect(hook.run(() => {}, { isolation: 'strong' })).rejects.toThrow(/'serializable'/);
    expect(log).toEqual([]);
  });
});

test('isolation is refused, since the hook cannot set it', async () => {
  const { hook } = database({ begin: 'method' });
  const root = {
    save: transactional(
      expose({ methods: ['POST'] }, () => 'ran'),
      { isolation: 'serializable' },
    ),
  };
  await (
    await listen(appOf(routerOf(root, { hooks: [hook] }), showError))
  )
    .post('/save')
    .expect(500, { forwarded: 'PECAN_INVALID_OPTION' });
  await expect(hook.run(() => {}, { isolation: 'serializable' })).rejects.toThrow(/needs an adapter/);
});

test('onBegin runs first in each transaction, and its failure rolls that back', async () => {
  const { hook, log, saw } = database({
    onBegin: (handle, { write }) => {
      log.push(`${handle} ${hook.current()} ${write}`);
      return context().query.tenant ?? abort(403);
    },
  });
  const app = await serveTree(
    { save: expose({ methods: ['GET', 'POST'] }, () => void log.push('method')) },
    { hooks: [hook] },
  );
  await app.get('/save?tenant=1').expect(204);
  await saw('read, ro ro false, method, commit ro, clear ro');
  await app.post('/save').expect(403);
  await saw('start, rw rw true, rollback rw, clear rw');
});

describe('connections', () => {
  test('leaves one of them to separate runs, and starts each transaction in its own context', async () => {
    let [open, most] = [0, 0];
    const hook = new TransactionHook({
      begin: 'method',
      connections: 4,
      start: () => {
        most = Math.max(most, ++open);
        return context().query.id;
      },
      commit: () => sleep(5),
      rollback() {},
      clear: () => open--,
    });
    const app = await serveTree(
      { save: expose({ methods: ['POST'] }, () => sleep(20).then(() => hook.current())) },
      { hooks: [hook] },
    );
    await Promise.all(Array.from({ length: 20 }, (_, id) => app.post(`/save?id=${id}`).expect(200, `${id}`)));
    expect([most, open]).toEqual([3, 0]);
  });

  test('a start that takes longer than connectTimeout is a 503, and is ended when it comes', async () => {
    const reports = captureReports();
    const late = signal();
    const { hook, saw } = database({ connectTimeout: 30, start: () => late });
    await (
      await serveTree({ save: expose({ methods: ['POST'] }, () => {}) }, { hooks: [hook] })
    )
      .post('/save')
      .expect(503);
    expect(reports).toEqual([expect.stringContaining("give its size as 'connections'")]);
    late.fire('late');
    await saw('rollback late, clear late');
  });
});

describe('the callback form', () => {
  function synchronous(work) {
    if (work('handle') instanceof Promise)
      throw new TypeError('Transaction function cannot return a promise');
  }

  test.each([synchronous, async (work) => synchronous(work)])(
    'fails at the start if the library is synchronous',
    async (transaction) => {
      const hook = new TransactionHook({ begin: 'method', transaction });
      const app = await listen(
        appOf(
          routerOf({ save: expose({ methods: ['POST'] }, () => abort(422)) }, { hooks: [hook] }),
          showError,
        ),
      );
      await app.post('/save').expect(500, { forwarded: 'Transaction function cannot return a promise' });
    },
  );

  test.each(['method', 'request'])(
    "runs the work in the callback's async context (begin: %s)",
    async (begin) => {
      const sessions = new AsyncLocalStorage();
      let count = 0;
      const hook = new TransactionHook({
        begin,
        transaction: (work) => sleep(1).then(() => sessions.run(++count, work, count)),
        onBegin: (handle) => expect(sessions.getStore()).toBe(handle),
      });
      const isInside = () => sleep(2).then(() => [sessions.getStore() === hook.current()]);
      const host = appOf(hooks([hook]), routerOf({ method: expose({ methods: ['POST'] }, isInside) }));
      const app = await listen(
        host.post('/plain', (_req, res) => isInside().then((answer) => res.json(answer))),
      );
      await Promise.all(
        ['/method', '/plain', '/method', '/plain'].map((path) =>
          app.post(path).send({ a: 1 }).expect(200, [true]),
        ),
      );
      expect(await hook.run(isInside)).toEqual([true]);
    },
  );

  test("does not take over another request's context, in which a pool calls back", async () => {
    const waiting = [];
    const users = new AsyncLocalStorage();
    const hook = new TransactionHook({
      transaction: (work) =>
        new Promise((resolve) => {
          if (waiting.push(() => resolve(work('handle'))) === 2) for (const begin of waiting) begin();
        }),
    });
    const asUser = (req, _res, next) => users.run(req.query.id, next);
    const app = await listen(
      appOf(
        asUser,
        routerOf({ me: expose({ methods: ['POST'] }, () => users.getStore()) }, { hooks: [hook] }),
      ),
    );
    await Promise.all(['1', '2'].map((id) => app.post(`/me?id=${id}`).expect(200, id)));
  });
});

test('current() says why a request has no transaction', async () => {
  const { hook } = database({ begin: 'method' });
  const why = () => expose(() => thrownBy(() => hook.current()).message);
  await (await serveTree({ why: why() })).get('/why').expect(200, /not attached.*hooks: \[db\]/);
  const app = await serveTree({ none: transactional(why(), false) }, { hooks: [hook] });
  await app.get('/none').expect(200, /transactional\(false\)/);
});
