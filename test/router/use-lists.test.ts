import { setTimeout as sleep } from 'node:timers/promises';
import { context, expose } from 'express-pecan';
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

const late = Object.assign(new Error('late'), { code: 'LATE' });
const failsLater = (_req, _res, next) => {
  next();
  setImmediate(next, late);
};

describe.each([
  ["a method's use", (use, method) => [{ page: expose({ use }, method) }, {}]],
  ["the router's use", (use, method) => [{ page: expose(method) }, { use }]],
  ['__use__', (use, method) => [{ __use__: use, page: expose(method) }, {}]],
])('%s', (_name, build) => {
  const serve = (use, method) => serveTree(...build(use, method));

  test('may nest', async () => {
    const seen = [];
    const note = (name) => (_req, _res, next) => {
      seen.push(name);
      next();
    };
    const app = await serve([note('a'), [note('b'), [note('c')]], note('d')], () => seen.join(''));
    await app.get('/page').expect(200, 'abcd');
  });

  test('refuses what is no function, at any depth', () => {
    expect(thrownBy(() => routerOf(...build([[() => {}, ['auth']]], () => ''))).code).toMatch(/^PECAN_/);
  });

  test('a late next(error) answers while the method runs, and aborts its signal', async () => {
    const [released, aborted] = [signal(), signal()];
    const app = await serve([failsLater], () => {
      context().signal.addEventListener('abort', aborted.fire);
      return released;
    });
    await app.get('/page').expect(500, { forwarded: 'LATE' });
    await aborted;
    released.fire('too late');
  });

  test('a rejection after next counts too', async () => {
    const rejectsLater = async (_req, _res, next) => {
      next();
      await sleep(1);
      throw late;
    };
    const app = await serve([rejectsLater], () => signal());
    await app.get('/page').expect(500, { forwarded: 'LATE' });
  });

  test('after a late error the method does not start, and error middlewares ahead get it', async () => {
    let calls = 0;
    let goOn;
    const slow = (_req, _res, next) => {
      goOn = next;
    };
    const rename = (error, _req, _res, next) => next(new Error(`renamed ${error.code}`));
    const app = await serve([failsLater, slow, rename], () => void calls++);
    await app.get('/page').expect(500, { forwarded: 'renamed LATE' });
    goOn();
    expect(calls).toBe(0);
  });

  test.each([
    ['result', () => 'success', 0],
    ['failure', () => Promise.reject(new Error('second')), 1],
  ])("the method's %s does not overtake a slow error handler", async (_outcome, finish, reported) => {
    const reports = captureReports();
    const handling = signal();
    const slowly = (error, _req, _res, next) => {
      handling.fire();
      return setTimeout(next, 10, error);
    };
    const app = await listen(
      appOf(routerOf(...build([failsLater], () => handling.then(finish))), slowly, showError),
    );
    await app.get('/page').expect(500, { forwarded: 'LATE' });
    expect(reports).toHaveLength(reported);
  });
});

test('a late error stops a method that is still waiting for its hooks', async () => {
  const [handling, log] = [signal(), []];
  const root = { page: expose({ use: [failsLater] }, () => void log.push('method')) };
  const hook = {
    before: () => handling,
    onError: () => {
      handling.fire();
      return sleep(10);
    },
    after: () => void log.push('after'),
  };
  const app = await serveTree(root, { hooks: [hook] });
  await app.get('/page').expect(500, { forwarded: 'LATE' });
  await eventually(() => expect(log).toEqual(['after']));
});

test('a late error follows a request that has gone on to the rest of the app', async () => {
  const root = { __use__: [failsLater], _lookup: expose(() => undefined) };
  const app = await listen(appOf(routerOf(root), () => {}, showError));
  await app.get('/other').expect(500, { forwarded: 'LATE' });
});
