import { EventEmitter } from 'node:events';
import { context, expose } from 'express-pecan';
import { expect, test } from 'vitest';
import { appOf, captureReports, eventually, listen, routerOf } from '../support/http.js';

/** Serves one request whose `after` hook does `work` in a listener, which the test or another request then calls. */
async function answerAfter(work, emitFrom = 'no request') {
  const bus = new EventEmitter();
  const after = ({ res }) => new Promise((done) => bus.once('tick', () => done(work(res))));
  const root = {
    held: {
      __hooks__: [{ after }],
      index: expose(() => {
        context().res.set('X-Old', 'a');
        return 'body';
      }),
    },
    tick: expose(() => bus.emit('tick')),
  };
  const app = await listen(appOf(routerOf(root)));
  const answer = app.get('/held/').then((response) => response);
  await eventually(() => expect(bus.listenerCount('tick')).toBe(1));
  if (emitFrom === 'no request') bus.emit('tick');
  else await app.get('/tick').expect(200);
  return answer;
}

test.each(['no request', 'another request'])(
  'an after hook sets headers from a callback of %s',
  async (from) => {
    const { text, headers } = await answerAfter((res) => {
      res.set('X-New', 'b').appendHeader('X-New', 'c').cookie('seen', '1').removeHeader('X-Old');
    }, from);
    expect([text, headers['x-new'], headers['set-cookie'], headers['x-old']]).toEqual([
      'body',
      'b, c',
      ['seen=1; Path=/'],
      undefined,
    ]);
  },
);

test('a second answer from such a callback is reported, and changes nothing', async () => {
  const reports = captureReports();
  const { status, text, headers } = await answerAfter((res) => void res.status(500).json({ second: true }));
  expect([status, text, headers['content-type']]).toEqual([200, 'body', 'text/html; charset=utf-8']);
  expect(reports[0]).toMatch(/Content-Type.*AsyncResource\.bind/s);
});
