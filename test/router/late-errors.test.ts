import { expose, onReport, signature } from 'express-pecan';
import { expect, onTestFinished, test, vi } from 'vitest';
import { appOf, listen, routerOf } from '../support/http.js';

async function* brokenExport() {
  yield 'id\n';
  await new Promise(setImmediate);
  throw new Error('The disk is gone');
}

test.each([
  ['the router', (problems) => routerOf({ index: expose(() => brokenExport()) }, { problems })],
  ['signature', (problems) => signature({ problems }, () => brokenExport())],
])(
  'with problems.unexpected, %s reports an error after the first chunk, and cuts the response',
  async (_name, make) => {
    const seen = [];
    onTestFinished(onReport((error) => seen.push(error.message)));
    const handler = vi.fn();
    const host = appOf(make({ unexpected: true }), (error, _req, _res, next) => next(handler(error)));
    await expect((await listen(host)).get('/')).rejects.toThrow(/aborted|hang up/);
    expect([seen, handler.mock.calls]).toEqual([['The disk is gone'], []]);
  },
);
