import { setTimeout as sleep } from 'node:timers/promises';
import compression from 'compression';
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
import { describe, expect, onTestFinished, test, vi } from 'vitest';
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

test.each([
  ['succeeds', expose({ methods: ['POST'] }, () => 'ok'), 200, COMMITTED],
  ['redirects with 303', expose({ methods: ['POST'] }, () => redirect('/', { status: 303 })), 303, COMMITTED],
  [
    'redirects with ignoreRedirects off',
    transactional(
      expose({ methods: ['POST'] }, () => redirect('/')),
      { ignoreRedirects: false },
    ),
    302,
    ROLLED_BACK,
  ],
  ['aborts', expose({ methods: ['POST'] }, () => abort(409)), 409, ROLLED_BACK],
  [
    'sets a 4xx',
    expose({ methods: ['POST'] }, () => {
      context().res.status(422);
      return 'no';
    }),
    422,
    ROLLED_BACK,
  ],
  ['throws', expose({ methods: ['POST'] }, () => JSON.parse('{')), 500, ROLLED_BACK],
  ['fails to render', expose('missing.html', { methods: ['POST'] }, () => ({})), 500, ROLLED_BACK],
  ['is not there', undefined, 404, ROLLED_BACK],
])('a method that %s', async (_name, save, status, steps) => {
  const { hook, saw } = database();
  await (await serveTree({ save }, { hooks: [hook] })).post('/save').expect(status);
  await saw(steps);
});

test('a throw rolls back even when onError answers 200, and so does a failing after hook', async () => {
  captureReports();
  const { hook, saw } = database();
  const others = { onError: () => new Response('fine'), after: ({ query }) => query.fail && JSON.parse('{') };
  const app = await serveTree(
    {
      boom: expose({ methods: ['POST'] }, () => JSON.parse('{')),
      ok: expose({ methods: ['POST'] }, () => 'ok'),
    },
    { hooks: [others, hook] },
  );
  await app.post('/boom').expect(200, 'fine');
  await saw(ROLLED_BACK);
  await app.post('/ok?fail=1').expect(500);
  await saw(ROLLED_BACK);
});

test('reads start read-only, before routing; transactional and isTransactional make them writes', async () => {
  const { hook, saw } = database();
  const root = {
    checkPermissions: () => hook.current(),
    read: expose(() => hook.current()),
    write: transactional(expose(() => hook.current())),
  };
  const app = await serveTree(root, { hooks: [hook] });
  await app.get('/read').expect(200, 'ro');
  await saw('read, commit ro, clear ro');
  await app.get('/write').expect(200, 'rw');
  await saw(`read, rollback ro, clear ro, ${COMMITTED}`);
  hook.isTransactional = () => true;
  await app.get('/read').expect(200, 'rw');
  await saw(COMMITTED);
});

test('no byte leaves before the commit ends, and a failed commit is a 500', async () => {
  const reports = captureReports();
  const [committing, finish] = [signal(), signal()];
  const { hook, saw } = database({
    commit: async () => {
      committing.fire();
      await finish;
      return Promise.reject(new Error('deferred constraint'));
    },
  });
  const save = expose('json', { status: 201, methods: ['POST'] }, () => {
    context().res.location('/books/1');
    return { id: 1 };
  });
  const socket = await openRequest(await serveTree({ save }, { hooks: [hook] }), [
    'POST /save',
    'Connection: close',
  ]);
  const received = socket.toArray();
  await committing;
  await sleep(30);
  expect(socket.bytesRead).toBe(0);
  finish.fire();
  const text = String(Buffer.concat(await received));
  expect(text).toMatch(/^HTTP\/1.1 500 Internal Server Error.*problem\+json/s);
  expect(text).not.toMatch(/Location|"id"|constraint/);
  expect(reports.join()).toContain('deferred constraint');
  await saw(ROLLED_BACK);
});

test('a start that fails runs no method and nothing else', async () => {
  const { hook, log } = database({ start: () => Promise.reject(new Error('no connection')) });
  await (
    await serveTree({ save: expose({ methods: ['POST'] }, () => log.push('method')) }, { hooks: [hook] })
  )
    .post('/save')
    .expect(500, { forwarded: 'no connection' });
  expect(log).toEqual([]);
});

test('actions follow their outcome, and their failure changes nothing', async () => {
  const reports = captureReports();
  const { hook, log, saw } = database();
  let save = expose({ args: ['fail?'], methods: ['POST'] }, (fail) => (fail ? abort(400) : 'ok'));
  save = afterRollback(
    afterCommit(
      afterCommit(save, () => log.push('mail')),
      () => Promise.reject(new Error('smtp')),
    ),
    () => log.push('undo'),
  );
  const app = await serveTree({ save }, { hooks: [hook] });
  await app.post('/save').expect(200, 'ok');
  await saw('start, commit rw, mail, clear rw');
  await app.post('/save').send({ fail: 1 }).expect(400);
  await saw('start, rollback rw, undo, clear rw');
  expect(reports).toEqual([expect.stringContaining('smtp')]);
});

test('clear waits for a stream, and for a method that goes on after answering', async () => {
  const { hook, log, saw } = database();
  const late = async () => {
    await sleep(30);
    return log.push(`used ${hook.current()}`);
  };
  const root = {
    stream: expose({ methods: ['POST'] }, async function* () {
      yield 'a';
      await late();
    }),
    eager: expose({ methods: ['POST'] }, () => {
      context().res.send('a');
      return late();
    }),
  };
  const host = appOf(hooks([hook]), routerOf(root)).post('/plain', (_req, res) => {
    res.send('a');
    return late();
  });
  const app = await listen(host);
  for (const path of ['/stream', '/eager', '/plain']) {
    await app.post(path).expect(200, 'a');
    await saw('start, commit rw, used rw, clear rw');
  }
});

test('a throw after the answer does not disown it', async () => {
  const { hook, saw } = database();
  const save = expose({ methods: ['POST'] }, () => {
    context().res.send('saved');
    return JSON.parse('{');
  });
  await (await listen(appOf(routerOf({ save }, { hooks: [hook] })))).post('/save').expect(200, 'saved');
  await saw(COMMITTED);
});

test('an error page runs after the rollback, in a transaction of its own', async () => {
  const { hook, saw } = database();
  const root = {
    save: expose({ methods: ['POST'] }, () => abort(404)),
    notfound: expose(() => `page ${hook.current()}`),
  };
  await (
    await listen(appOf(errorDocuments({ 404: '/notfound' }), hooks([hook]), routerOf(root)))
  )
    .post('/save')
    .expect(404, 'page ro');
  await saw(`${ROLLED_BACK}, read, commit ro, clear ro`);
});

describe('when the client leaves', () => {
  async function leave(build) {
    const db = database();
    const [began, closed] = [signal(), signal()];
    const arrive = () => {
      context().res.on('close', closed.fire);
      began.fire();
      return closed;
    };
    const socket = await openRequest(await listen(build(db, arrive)), [
      'POST /save',
      'Accept-Encoding: gzip',
    ]);
    await began;
    socket.destroy();
    await closed;
    return db;
  }
  const work = async ({ log }, arrive) => {
    await arrive();
    await sleep(20);
    log.push('done');
    return 'x'.repeat(5000);
  };

  test.each([
    [
      'a method',
      (db, arrive) =>
        appOf(
          routerOf({ save: expose({ methods: ['POST'] }, () => work(db, arrive)) }, { hooks: [db.hook] }),
        ),
    ],
    [
      'a plain route',
      (db, arrive) =>
        appOf(hooks([db.hook])).post(
          '/save',
          (_req, res) => void work(db, arrive).then((text) => res.send(text)),
        ),
    ],
    [
      'a plain route under compression',
      (db, arrive) =>
        appOf(hooks([db.hook]), compression()).post(
          '/save',
          (_req, res) => void work(db, arrive).then((text) => res.send(text)),
        ),
    ],
  ])('%s is rolled back once it is done', async (_name, build) => {
    await (await leave(build)).saw('start, done, rollback rw, clear rw');
  });

  test('a plain route that never ends is rolled back after 30 s', async () => {
    const timers = vi.spyOn(globalThis, 'setTimeout');
    onTestFinished(() => timers.mockRestore());
    const { log, saw } = await leave((db, arrive) =>
      appOf(hooks([db.hook])).post('/save', () => void arrive()),
    );
    const [expire] = await eventually(
      () => timers.mock.calls.find(([, delay]) => delay === 30_000) ?? expect.fail('no timer'),
    );
    expect(log).toEqual(['start']);
    expire();
    await saw(ROLLED_BACK);
  });

  test('while it waits for a connection, no route runs', async () => {
    let db;
    await leave((_db, arrive) => {
      db = database({
        start: async () => {
          await arrive();
          return 'rw';
        },
      });
      return appOf(hooks([db.hook]), () => db.log.push('route'));
    });
    await db.saw('rollback rw, clear rw');
  });
});

describe('the callback form', () => {
  const serve = (options) => {
    const hook = new TransactionHook(options);
    return listen(
      appOf(hooks([hook]))
        .all('/:status', (req, res) => res.status(Number(req.params.status)).send(hook.current()))
        .use(showError),
    );
  };

  test('finishes the callback to commit, and fails it to roll back', async () => {
    const log = [];
    const runner = (name) => (work) =>
      work(name).then(
        () => log.push('commit'),
        (error) => {
          log.push('rollback');
          return Promise.reject(error);
        },
      );
    const app = await serve({ transaction: runner('rw'), readOnly: runner('ro') });
    await app.post('/201').expect(201, 'rw');
    await app.post('/409').expect(409, 'rw');
    await app.get('/200').expect(200, 'ro');
    expect(log).toEqual(['commit', 'rollback', 'commit']);
  });

  test.each([
    ['cannot begin', () => Promise.reject(new Error('down'))],
    ['never calls work', async () => {}],
    ['cannot commit', (work) => work('tx').then(() => Promise.reject(new Error('conflict')))],
    ['retries', (work) => work('tx').then(() => work('tx'))],
  ])('a library that %s gives a 500', async (_name, transaction) => {
    captureReports();
    await (await serve({ transaction })).post('/200').expect(500);
  });
});

test('mistakes have codes', async () => {
  const { hook } = database();
  expect(thrownBy(() => hook.current()).code).toBe('PECAN_NO_CONTEXT');
  expect(thrownBy(() => new TransactionHook({ start() {}, commit() {} })).message).toMatch(
    /'rollback' must be a function/,
  );
  await (
    await serveTree({ index: expose(() => hook.current()) })
  )
    .get('/')
    .expect(500, { forwarded: 'PECAN_NO_TRANSACTION' });
});
