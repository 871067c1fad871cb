// When a transaction begins, and the code that runs in one without being a method.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import express from 'express';
import {
  abort,
  afterRollback,
  context,
  errorDocuments,
  expose,
  hooks,
  redirect,
  secure,
  signature,
  transactional,
  TransactionHook,
  uploads,
} from 'express-pecan';
import createError from 'http-errors';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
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
import { COMMITTED, database, ROLLED_BACK } from './logging-database.js';

const failing = (message) => () => Promise.reject(new Error(message));

describe("begin: 'method'", () => {
  const late = (overrides = {}) => database({ begin: 'method', ...overrides });

  test('starts after the checks and the body, and not at all for a request that reaches no method', async () => {
    const { hook, log, saw } = late();
    const root = {
      save: secure(
        expose({ body: z.object({ a: z.int() }), methods: ['POST'] }, () => hook.current()),
        () => log.push(thrownBy(() => hook.current()).code),
      ),
      read: expose(() => hook.current()),
      write: transactional(expose(() => hook.current())),
      closed: secure(
        expose({ methods: ['POST'] }, () => {}),
        () => false,
      ),
    };
    const app = await serveTree(root, { hooks: [hook] });
    await app.post('/save').send({ a: 1 }).expect(200, 'rw');
    await saw(`PECAN_NO_TRANSACTION, ${COMMITTED}`);
    await app.get('/read').expect(200, 'ro');
    await saw('read, commit ro, clear ro');
    await app.get('/write').expect(200, 'rw');
    await saw(COMMITTED);
    await app.post('/save').send({ a: 'x' }).expect(400);
    await app.get('/save').expect(405);
    await app.post('/closed').expect(401);
    await app.post('/missing').expect(404);
    expect(log).toEqual(['PECAN_NO_TRANSACTION']);
  });

  test.each([
    [
      'a method',
      'application/json',
      (work) => express.Router().use(routerOf({ save: expose({ methods: ['POST'] }, work) })),
    ],
    [
      "a route's parser",
      'application/json',
      (work) => express.Router().post('/save', express.json(), (_req, res) => res.send(work())),
    ],
    [
      'a signature',
      'application/json',
      (work) => express.Router().post('/save', signature({ body: z.object({}) }, work)),
    ],
    [
      "a route's uploads",
      'multipart/form-data; boundary=b',
      (work) => express.Router().post('/save', uploads(), (_req, res) => res.send(work())),
    ],
  ])('waits for the body that %s reads', async (_name, type, routes) => {
    const { hook, log, saw } = late();
    const arrived = signal();
    const app = await listen(
      appOf(
        hooks([hook, { onRoute: arrived.fire }]),
        routes(() => hook.current()),
      ),
    );
    const body = type.includes('json') ? '{}' : '--b--\r\n';
    const socket = await openRequest(app, [
      'POST /save',
      `Content-Type: ${type}`,
      `Content-Length: ${body.length}`,
    ]);
    await arrived;
    await sleep(20);
    expect(log).toEqual([]);
    socket.write(body);
    expect(String(await once(socket, 'data'))).toMatch(/^HTTP\/1.1 200.*rw"?$/s);
    await saw(COMMITTED);
  });

  test.each([undefined, { a: 1 }])(
    "starts after a route's parser, and before later hooks, for the body %j",
    async (body) => {
      const serve = ({ hook, log }) => {
        const early = (_req, _res, next) => {
          log.push(thrownBy(() => hook.current()).code);
          next();
        };
        const host = appOf(hooks([hook, { before: () => log.push(`before ${hook.current()}`) }]));
        return listen(
          host.post('/', early, express.json(), (_req, res) => res.send(hook.current())).use(showError),
        );
      };
      const db = late();
      await (await serve(db)).post('/').send(body).expect(200, 'rw');
      await db.saw('PECAN_NO_TRANSACTION, start, before rw, commit rw, clear rw');
      await (
        await serve(late({ start: failing('down') }))
      )
        .post('/')
        .send(body)
        .expect(500, { forwarded: 'down' });
    },
  );

  test('lets no handler past a before hook that waited for a parser', async () => {
    const { hook, log } = late();
    const ran = (_req, res) => {
      log.push('ran');
      return res.end();
    };
    const host = appOf(hooks([hook, { before: () => abort(401) }]))
      .post('/one', express.json(), ran)
      .post('/two', express.json())
      .post('/two', ran);
    const app = await listen(
      host.post(
        '/three',
        signature({}, (_input, req, res) => ran(req, res)),
      ),
    );
    for (const path of ['/one', '/two', '/three']) await app.post(path).send({}).expect(401);
    expect(log).not.toContain('ran');
  });

  test('gives the connection back at the commit, though a stream goes on', async () => {
    const { hook, saw } = late();
    const [more, seen] = [signal(), signal()];
    const events = expose({ contentType: 'text/event-stream', methods: ['POST'] }, async function* () {
      yield await more;
      seen.fire(thrownBy(() => hook.current()).code);
    });
    await once(await openRequest(await serveTree({ events }, { hooks: [hook] }), 'POST /events'), 'data');
    await saw(COMMITTED);
    more.fire('data: 1\n\n');
    expect(await seen).toBe('PECAN_NO_TRANSACTION');
  });

  test('keeps one transaction through an internal redirect', async () => {
    const { hook, saw } = late();
    const root = {
      old: expose({ methods: ['POST'] }, () => redirect('/now', { internal: true })),
      now: transactional(
        expose({ methods: ['POST'] }, () => 'now'),
        false,
      ),
    };
    await (await serveTree(root, { hooks: [hook] })).post('/old').expect(200);
    await saw(COMMITTED);
  });

  test('lets /health, a 404 and the error pages answer while the database is down', async () => {
    const { hook } = late({ start: failing('down'), startReadOnly: failing('down') });
    @transactional(false)
    class Status {
      @expose() health() {
        return 'up';
      }
      @transactional() @expose() deep() {}
    }
    const root = {
      status: new Status(),
      books: expose(() => hook.current()),
      page: expose((status) => `page ${status}`),
    };
    const app = await listen(
      appOf(errorDocuments({ 404: '/page/404', 500: '/page/500' }), hooks([hook]), routerOf(root)),
    );
    await app.get('/status/health').expect(200, 'up');
    await app.get('/missing').expect(404, 'page 404');
    await app.get('/books').expect(500, 'page 500');
    await app.get('/status/deep').expect(500, 'page 500');
  });

  test('any other word is refused', () => {
    expect(thrownBy(() => database({ begin: 'late' })).message).toMatch(
      /'begin' must be 'request' or 'method'/,
    );
  });
});

test("transactional(false) ends the checks' transaction before the method", async () => {
  const { hook, log, saw } = database();
  const none = transactional(
    expose({ methods: ['GET', 'POST'] }, () => void log.push(thrownBy(() => hook.current()).code)),
    false,
  );
  const app = await serveTree({ none }, { hooks: [hook] });
  await app.post('/none').expect(204);
  await saw(`${COMMITTED}, PECAN_NO_TRANSACTION`);
  await app.get('/none').expect(204);
  await saw('read, rollback ro, clear ro, PECAN_NO_TRANSACTION');
});

describe('run', () => {
  test('makes a transaction of its own outside a request, and nests in it', async () => {
    const { hook, log, saw } = database();
    const result = await hook.run(async (handle) => {
      hook.afterCommit(() => log.push('mail'));
      await sleep(1);
      return [handle, hook.current(), await hook.run(() => hook.current())];
    });
    expect(result).toEqual(['rw', 'rw', 'rw']);
    await saw('start, commit rw, mail, clear rw');
  });

  test('rolls back for a throw, after which its stray work can do nothing', async () => {
    const { hook, log, saw } = database();
    let stray;
    const work = () => {
      hook.afterCommit(() => log.push('mail'));
      stray = sleep(20).then(() => hook.run(() => log.push('stray')));
      throw new Error('no');
    };
    await expect(hook.run(work)).rejects.toThrow('no');
    await expect(stray).rejects.toMatchObject({ code: 'PECAN_NO_TRANSACTION' });
    await saw(ROLLED_BACK);
  });

  test('rejects for a failed commit', async () => {
    const { hook, saw } = database({ commit: failing('conflict') });
    await expect(hook.run(() => {})).rejects.toThrow('conflict');
    await saw(ROLLED_BACK);
  });

  test('keeps calls that run at once apart', async () => {
    let count = 0;
    const hook = new TransactionHook({ transaction: (work) => work(++count) });
    expect(
      await Promise.all([9, 1, 5].map((delay) => hook.run(() => sleep(delay).then(() => hook.current())))),
    ).toEqual([1, 2, 3]);
  });

  test("joins the request's, and has its own in a check ahead of that and in an action after it", async () => {
    const { hook, log, saw } = database({ begin: 'method' });
    const note = (text) => () => hook.run(() => log.push(`${text} ${context().action}`));
    const save = afterRollback(
      secure(
        expose({ methods: ['POST'] }, async () => {
          await note('method')();
          return abort(409);
        }),
        note('check'),
      ),
      () => sleep(10).then(note('action')),
    );
    await (await serveTree({ save }, { hooks: [hook] })).post('/save').expect(409);
    await saw(
      'start, check save, commit rw, clear rw, start, method save, rollback rw, clear rw, start, action save, commit rw, clear rw',
    );
  });

  test('cannot store the second half of a request that a timeout rolled back', async () => {
    const { hook, log, saw } = database();
    const [half, answered] = [signal(), signal()];
    const timeout = (_req, _res, next) => {
      half.then(() => next(createError(503)));
      next();
    };
    const save = expose({ methods: ['POST'] }, async () => {
      half.fire();
      await answered;
      return hook.run(() => log.push('credit'));
    });
    await (await listen(appOf(timeout, routerOf({ save }, { hooks: [hook] })))).post('/save').expect(503);
    answered.fire();
    await saw(ROLLED_BACK);
  });

  test('takes over the connection that a committed request still has', async () => {
    const { hook, log, saw } = database();
    const save = expose({ methods: ['POST'] }, async () => {
      context().res.send('ok');
      return await hook.run(() => log.push('late'));
    });
    await (await serveTree({ save }, { hooks: [hook] })).post('/save').expect(200);
    await saw(`${COMMITTED}, start, late, commit rw, clear rw`);
  });

  test('commits before an answer from inside it leaves', async () => {
    captureReports();
    for (const [overrides, status, steps] of [
      [{}, 201, COMMITTED],
      [{ commit: failing('conflict') }, 500, ROLLED_BACK],
    ]) {
      const { hook, saw } = database({ begin: 'method', ...overrides });
      const inside = (_req, res, next) =>
        void hook.run(() => res.sendStatus(201)).catch(() => res.headersSent || next());
      await (await listen(appOf(hooks([hook]), inside))).post('/').expect(status);
      await saw(steps);
    }
  });

  test('does not lend its transaction to a server that is started inside it', async () => {
    const { hook } = database();
    await hook.run(async () =>
      (await serveTree({ index: expose(() => hook.current()) }, { hooks: [hook] }))
        .get('/')
        .expect(200, 'ro'),
    );
  });
});

test('afterCommit, called on a plain route, follows the commit of a write alone', async () => {
  const reports = captureReports();
  const { hook, log, saw } = database({ begin: 'method' });
  const app = await listen(
    appOf(hooks([hook])).all('/:status', (req, res) => {
      hook.afterCommit(failing('smtp'));
      hook.afterCommit(() => log.push(`mail ${context().req.params.status}`));
      res.sendStatus(+req.params.status);
    }),
  );
  await app.post('/201').expect(201);
  await eventually(() => expect(log.toSorted()).toEqual(['clear rw', 'commit rw', 'mail 201', 'start']));
  log.length = 0;
  await app.post('/409');
  await saw(ROLLED_BACK);
  await app.get('/200');
  await saw('read, commit ro, clear ro');
  expect(reports).toEqual([expect.stringContaining('smtp')]);
  expect(thrownBy(() => hook.afterCommit(() => {})).code).toBe('PECAN_NO_CONTEXT');
});
