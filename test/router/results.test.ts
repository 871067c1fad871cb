import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { abort, context, expose } from 'express-pecan';
import { describe, expect, test } from 'vitest';
import { eventually, openRequest, raw, serveTree } from '../support/http.js';

async function* letters() {
  yield 'a';
  yield 'b';
}

test.each([
  ['a string', () => '<p>', 200, 'text/html', '<p>'],
  ['bytes', () => new Uint8Array([120, 104, 105]).subarray(1), 200, 'application/octet-stream', 'hi'],
  ['an object', () => ({ a: 1n }), 200, 'application/json', '{"a":"1"}'],
  ['null', () => null, 200, 'application/json', 'null'],
  ['undefined', () => {}, 204, undefined, ''],
  ['a stream', () => Readable.from([Buffer.from('ab')]), 200, 'application/octet-stream', 'ab'],
  ['an async iterable', letters, 200, 'text/html', 'ab'],
  ['a web stream', () => new Blob(['ab']).stream(), 200, 'application/octet-stream', 'ab'],
  ['a Blob', () => new Blob(['a,b'], { type: 'text/csv' }), 200, 'text/csv', 'a,b'],
  ['a web Response', () => Response.json([1], { status: 201 }), 201, 'application/json', '[1]'],
  ['an answer through res', () => void context().res.status(202).send('own'), 202, 'text/html', 'own'],
  [
    'res, to answer later',
    () => {
      setImmediate(() => context().res.send('later'));
      return context().res;
    },
    200,
    'text/html',
    'later',
  ],
  [
    'text with a type set on res',
    () => {
      context().res.type('css');
      return 'p{}';
    },
    200,
    'text/css',
    'p{}',
  ],
])('a method may return %s', async (_name, fn, status, type, text) => {
  const answer = await raw(await serveTree({ index: expose(fn) }), '/');
  expect([answer.status, answer.headers['content-type']?.split(';')[0], answer.text]).toEqual([
    status,
    type,
    text,
  ]);
});

test('status applies on success only, and the method may overrule it', async () => {
  const app = await serveTree({
    made: expose('json', { status: 201 }, () => ({})),
    queued: expose({ status: 202 }, () => {}),
    found: expose('json', { status: 201 }, () => {
      context().res.status(200);
      return {};
    }),
    refused: expose('json', { status: 201 }, () => abort(409)),
  });
  for (const [path, status] of Object.entries({ made: 201, queued: 202, found: 200, refused: 409 }))
    await app.get(`/${path}`).expect(status);
});

test("a web Response's cookies add to those already set", async () => {
  const index = expose(() => {
    context().res.cookie('a', '1');
    return new Response(null, {
      headers: [
        ['Set-Cookie', 'b=2'],
        ['Set-Cookie', 'c=3'],
      ],
    });
  });
  expect((await (await serveTree({ index })).get('/')).headers['set-cookie']).toEqual([
    'a=1; Path=/',
    'b=2',
    'c=3',
  ]);
});

describe('streams', () => {
  const chunk = Buffer.alloc(64 * 1024);
  const endless = {
    'a Node stream': (seen) =>
      new Readable({
        read() {
          seen.made++;
          this.push(chunk);
        },
        destroy: (_error, done) => {
          seen.closed = true;
          return done();
        },
      }),
    'a web stream': (seen) =>
      new ReadableStream({
        pull: (sink) => {
          seen.made++;
          return sink.enqueue(chunk);
        },
        cancel: () => {
          seen.closed = true;
        },
      }),
    'an async generator': async function* (seen) {
      try {
        for (;;) {
          seen.made++;
          yield chunk;
        }
      } finally {
        seen.closed = true;
      }
    },
  };

  test.each(Object.keys(endless))(
    '%s waits for a slow client, and is closed when it leaves',
    async (kind) => {
      const seen = { made: 0, closed: false };
      const socket = await openRequest(
        await serveTree({ index: expose(() => endless[kind](seen)) }),
        'GET /',
      );
      await once(socket, 'readable');
      await eventually(async () => {
        const before = seen.made;
        await sleep(50);
        expect(seen.made).toBe(before);
      });
      expect(seen.made).toBeLessThan(1000);
      socket.destroy();
      await eventually(() => expect(seen.closed).toBe(true));
    },
  );

  test('a pipelined response that never got its turn is closed too', async () => {
    const streams = [];
    const index = expose(() => {
      const seen = { made: 0 };
      streams.push(seen);
      return endless['a Node stream'](seen);
    });
    const socket = await openRequest(
      await serveTree({ index }),
      'GET /',
      'GET / HTTP/1.1\r\nHost: localhost\r\n\r\n',
    );
    await eventually(() => expect(streams).toHaveLength(2));
    socket.destroy();
    await eventually(() => expect(streams.map(({ closed }) => closed)).toEqual([true, true]));
  });

  test('HEAD closes the source after its first chunk', async () => {
    const seen = { made: 0, closed: false };
    await (await serveTree({ index: expose(() => endless['a Node stream'](seen)) })).head('/').expect(200);
    expect(seen.closed).toBe(true);
    // A stream reads one chunk ahead.
    expect(seen.made).toBeLessThanOrEqual(2);
  });

  test('a failure before the first chunk is a proper error, and a later one cuts the connection', async () => {
    const app = await serveTree({
      missing: expose({ contentType: 'image/png' }, () => createReadStream('/no/such/file')),
      late: expose(async function* () {
        yield 'partial';
        await sleep(10);
        throw new Error('late');
      }),
    });
    await app.get('/missing').expect(500, { forwarded: 'ENOENT' });
    await expect(raw(app, '/late')).rejects.toThrow('aborted');
  });
});
