// HEAD, conditional requests and ranges, as RFC 9110 has them, for every kind of result.
import { Readable } from 'node:stream';
import { abort, context, expose, signature } from 'express-pecan';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { z } from 'zod';
import { appOf, listen, raw, routerOf } from '../support/http.js';

const TEXT = '0123456789';
const [TAG, MODIFIED] = ['"v,1"', 'Sun, 06 Nov 1994 08:49:37 GMT'];
const EARLIER = 'Sun, 06 Nov 1994 08:49:36 GMT';
const VALIDATORS = { ETag: TAG, 'Last-Modified': MODIFIED, 'Cache-Control': 'max-age=60' };
const labelled = (make) => () => {
  context().res.set(VALIDATORS);
  return make();
};

const KINDS = {
  text: labelled(() => TEXT),
  JSON: labelled(() => ({ text: TEXT })),
  bytes: labelled(() => Buffer.from(TEXT)),
  'a Blob': labelled(() => new Blob([TEXT], { type: 'image/png' })),
  'a stream': labelled(() => Readable.from([Buffer.from(TEXT)])),
  async *'a generator'() {
    context().res.set(VALIDATORS);
    yield TEXT;
  },
  'a Response': () => new Response(TEXT, { headers: VALIDATORS }),
};

const CONDITIONS = [
  [{}, 200],
  [{ 'If-None-Match': TAG }, 304],
  [{ 'If-None-Match': `"a", W/${TAG}` }, 304],
  [{ 'If-None-Match': '*' }, 304],
  [{ 'If-None-Match': '"v"' }, 200],
  [{ 'If-None-Match': TAG, 'If-Modified-Since': EARLIER }, 304],
  [{ 'If-None-Match': '"a"', 'If-Modified-Since': MODIFIED }, 200],
  [{ 'If-None-Match': TAG, Range: 'bytes=99-' }, 304],
  [{ 'If-Modified-Since': MODIFIED }, 304],
  [{ 'If-Modified-Since': EARLIER }, 200],
  [{ 'If-Modified-Since': 'Sunday, 06-Nov-94 08:49:37 GMT' }, 304],
  [{ 'If-Modified-Since': 'Sun Nov  6 08:49:37 1994' }, 304],
  [{ 'If-Modified-Since': 'Sun Nov  6 08:49:36 1994' }, 200],
  [{ 'If-Modified-Since': '2030' }, 200],
  [{ 'If-Modified-Since': 'Sun, 31 Nov 2030 08:49:37 GMT' }, 200],
  [{ 'If-Match': TAG }, 200],
  [{ 'If-Match': '*' }, 200],
  [{ 'If-Match': `W/${TAG}` }, 412],
  [{ 'If-Match': '"a"', 'If-None-Match': TAG }, 412],
  [{ 'If-Match': TAG, 'If-Unmodified-Since': EARLIER }, 200],
  [{ 'If-Unmodified-Since': EARLIER }, 412],
  [{ 'If-Unmodified-Since': MODIFIED }, 200],
  [{ 'If-Unmodified-Since': '1990' }, 200],
];

const RANGES = [
  [{ Range: 'bytes=2-4' }, 206, '234'],
  [{ Range: 'Bytes=8-99' }, 206, '89'],
  [{ Range: 'bytes=-3' }, 206, '789'],
  [{ Range: 'bytes=-99' }, 206, TEXT],
  [{ Range: 'bytes=10-' }, 416],
  [{ Range: 'bytes=-0' }, 416],
  [{ Range: 'lines=1-2' }, 200, TEXT],
  [{ Range: 'bytes=2-4', 'If-Range': TAG }, 206, '234'],
  [{ Range: 'bytes=2-4', 'If-Range': `W/${TAG}` }, 200, TEXT],
  [{ Range: 'bytes=2-4', 'If-Range': MODIFIED }, 206, '234'],
  [{ Range: 'bytes=2-4', 'If-Range': 'Sun Nov  6 08:49:37 1994' }, 206, '234'],
  [{ Range: 'bytes=2-4', 'If-Range': EARLIER }, 200, TEXT],
];

/** Node frames and dates each answer for itself. */
const summaryOf = ({
  status,
  headers: { date, 'transfer-encoding': framing, connection, 'keep-alive': kept, ...headers },
}) => ({ status, headers });

describe.each([
  [
    'the router',
    (handler, options = {}) =>
      listen(appOf(routerOf({ it: expose({ methods: ['GET', 'POST'], ...options }, () => handler()) }))),
  ],
  [
    'signature',
    (handler, options = {}) =>
      listen(
        appOf().all(
          '/it',
          signature(options, () => handler()),
        ),
      ),
  ],
])('on %s', (_where, serve) => {
  describe.each(Object.keys(KINDS))('%s', (kind) => {
    test('each condition has its status, and HEAD is GET without the body', async () => {
      // One of HTTP's three forms of a date names no zone.
      vi.stubEnv('TZ', 'Asia/Tokyo');
      onTestFinished(() => void vi.unstubAllEnvs());
      const app = await serve(KINDS[kind]);
      for (const [headers, status] of CONDITIONS) {
        const [get, head] = [
          await raw(app, '/it', { headers }),
          await raw(app, '/it', { headers, method: 'HEAD' }),
        ];
        const what = JSON.stringify(headers);
        expect([get.status, get.text.includes(TEXT)], what).toEqual([status, status === 200]);
        expect(summaryOf(head), what).toEqual(summaryOf(get));
        if (status !== 304) continue;
        expect(get.headers, what).toMatchObject({ etag: TAG, 'cache-control': 'max-age=60' });
        expect([get.headers['content-type'], get.headers['content-length']], what).toEqual([
          undefined,
          undefined,
        ]);
      }
    });

    test('a range is served from a Blob, and ignored elsewhere', async () => {
      const app = await serve(KINDS[kind]);
      for (const [headers, status, text] of RANGES) {
        const answer = await raw(app, '/it', { headers });
        const expected =
          kind === 'a Blob' ? [status, text ?? expect.any(String)] : [200, expect.stringContaining(TEXT)];
        expect([answer.status, answer.text], JSON.stringify(headers)).toEqual(expected);
        expect((await raw(app, '/it', { headers, method: 'HEAD' })).status).toBe(200);
      }
    });

    test('conditions do not touch a POST, or an error', async () => {
      const headers = { 'If-None-Match': TAG, 'If-Match': '"a"' };
      expect((await raw(await serve(KINDS[kind]), '/it', { headers, method: 'POST' })).status).toBe(200);
      const missing = () => {
        if (kind === 'a Response') return new Response('', { status: 404 });
        context().res.status(404);
        return KINDS[kind]();
      };
      expect((await raw(await serve(missing), '/it', { headers })).status).toBe(404);
    });
  });

  test('HEAD on a stream that fails is as GET', async () => {
    // eslint-disable-next-line require-yield
    const app = await serve(async function* () {
      abort(404);
    });
    await app.get('/it').expect(404);
    await app.head('/it').expect(404);
  });

  test('HEAD on an event stream that is silent answers', async () => {
    const app = await serve(() => {
      context().res.type('text/event-stream');
      return new Readable({ read() {} });
    });
    await app
      .head('/it')
      .expect(200)
      .expect('Content-Type', /event-stream/);
  });

  test('a 304 of your own needs no result, whatever returns says', async () => {
    await (
      await serve(() => void context().res.status(304), { returns: z.object({ id: z.int() }) })
    )
      .get('/it')
      .expect(304);
  });

  test("Express's own ETag is a validator too", async () => {
    const app = await serve(() => ({ id: 1 }));
    await app
      .get('/it')
      .set('If-None-Match', (await app.get('/it')).headers.etag)
      .expect(304);
  });
});
