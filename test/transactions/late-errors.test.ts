import { setTimeout as sleep } from 'node:timers/promises';
import { context, expose, hooks, SecureController, TransactionHook } from 'express-pecan';
import createError from 'http-errors';
import { describe, expect, test } from 'vitest';
import { appOf, captureReports, eventually, listen, routerOf, signal } from '../support/http.js';

function database(start = () => {}, begin = 'request') {
  const log = [];
  const db = new TransactionHook({
    begin,
    start,
    commit: () => void log.push('commit'),
    rollback: () => void log.push('rollback'),
  });
  return { db, log };
}
const timesOut = (_req, _res, next) => {
  next();
  setTimeout(next, 5, createError(503));
};

describe.each([
  ['a plain route', (host, use, handler) => host.post('/save', use, (_req, res) => handler(res))],
  [
    'a method',
    (host, use, handler) =>
      host.use(
        routerOf(
          { save: expose({ use, methods: ['POST'] }, () => handler(context().res)) },
          { forwardErrors: true },
        ),
      ),
  ],
])('on %s', (_name, mount) => {
  test.each([
    ['a 201', (res) => res.status(201).send('stored')],
    ['a redirect', (res) => res.redirect('/stored')],
  ])(
    "%s that overtakes a timeout's error handler is not sent, since it is rolled back",
    async (_answer, answer) => {
      const { db, log } = database();
      const handling = signal();
      const host = mount(appOf(hooks([db])), [timesOut], (res) => handling.then(() => answer(res)));
      const app = await listen(host.use((_error, _req, _res, _next) => handling.fire()));
      expect((await app.post('/save').expect(503)).headers.location).toBeUndefined();
      expect(log).toEqual(['rollback']);
    },
  );

  test("a timeout's own error handler may still redirect", async () => {
    const { db, log } = database();
    const host = mount(appOf(hooks([db])), [timesOut], () => signal());
    const app = await listen(
      host.use((_error, _req, res, _next) => sleep(1).then(() => res.redirect('/retry'))),
    );
    await app.post('/save').expect(302);
    expect(log).toEqual(['rollback']);
  });

  test.each([
    ['redirects', (res) => res.redirect('/retry'), 302, 'rollback'],
    ['lets the request go on', (_res, next) => next(), 200, 'commit'],
  ])('when an error middleware of the list %s', async (_what, handle, status, outcome) => {
    const { db, log } = database();
    const use = [
      (_req, _res, next) => next(new Error('broken')),
      (_error, _req, res, next) => handle(res, next),
    ];
    const app = await listen(mount(appOf(hooks([db])), use, (res) => res.send('stored')));
    await app.post('/save').expect(status);
    expect(log).toEqual([outcome]);
  });
});

test('no check and no _lookup begins after a timeout', async () => {
  const [released, log] = [signal(), []];
  const root = Object.assign(new SecureController(), {
    __use__: [timesOut],
    checkPermissions: () => released.then(() => log.push('check') > 0),
    _lookup: expose(() => void log.push('lookup')),
  });
  const app = await listen(appOf(routerOf(root)));
  await app.post('/7').expect(503);
  released.fire();
  await eventually(() => expect(log).toContain('check'));
  expect(log).toEqual(['check']);
});

test('a timeout that was waiting for the pool is no second failure', async () => {
  const [reports, free] = [captureReports(), signal()];
  const { db, log } = database(() => free, 'method');
  const app = await listen(
    appOf(
      routerOf({ save: expose({ use: [timesOut], methods: ['POST'] }, () => 'stored') }, { hooks: [db] }),
    ),
  );
  await app.post('/save').expect(503);
  free.fire();
  await eventually(() => expect(log).toEqual(['rollback']));
  expect(reports).toEqual([]);
});
