import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import { expose } from 'express-pecan';
import { describe, expect, test } from 'vitest';
import { listen, raw, serveTree } from '../support/http.js';

describe.each([
  ['gzip', gzipSync],
  ['x-gzip', gzipSync],
  ['gzip, br', (text) => brotliCompressSync(gzipSync(text))],
  ['deflate', deflateSync],
  ['br', brotliCompressSync],
])('a Response that says it is %s', (encoding, encode) => {
  const headersFor = (bytes) => ({ 'content-encoding': encoding, 'content-length': String(bytes.length) });

  test.each([
    '{"title":"Dune"}',
    '[1,2,3]',
    '<!doctype html><p>Dune</p>',
    'id,title\n1,Dune\n'.repeat(5000),
    'ok',
    '3',
    'Lorem ipsum '.repeat(500),
    'login,id\n'.repeat(500),
    '5,Zoë\n'.repeat(500),
    '',
  ])('is readable when fetch has decoded it (%#)', async (text) => {
    const bytes = encode(text);
    const upstream = await listen((_req, res) => res.writeHead(200, headersFor(bytes)).end(bytes));
    const copy = async () => {
      const fetched = await fetch(upstream.url);
      return new Response(fetched.body, fetched);
    };
    const app = await serveTree({ copy: expose(copy) });
    expect(await (await fetch(`${app.url}/copy`)).text()).toBe(text);
  });

  test.each([1, 7, 100_000])('keeps its encoding when it has one, in chunks of %i', async (size) => {
    const bytes = encode(Array.from({ length: 2000 }, (_, at) => at ** 3).join());
    const chunks = Array.from({ length: Math.ceil(bytes.length / size) }, (_, at) =>
      bytes.subarray(at * size, (at + 1) * size),
    );
    const app = await serveTree({
      own: expose(() => new Response(ReadableStream.from(chunks), { headers: headersFor(bytes) })),
    });
    expect(await raw(app, '/own')).toMatchObject({ headers: { 'content-encoding': encoding }, bytes });
  });
});

describe('Range on a returned Blob', () => {
  const serve = (options = {}) =>
    serveTree({
      file: expose(
        {
          use: [
            (_req, res, next) => {
              res.set('ETag', '"v1"');
              next();
            },
          ],
          methods: ['GET', 'POST'],
          ...options,
        },
        () => new Blob(['0123456789']),
      ),
    });

  test.each([
    [{ Range: 'bytes=2-4' }, 206, '234', 'bytes 2-4/10'],
    [{ Range: 'bytes=-3' }, 206, '789', 'bytes 7-9/10'],
    [{ Range: 'bytes=8-99' }, 206, '89', 'bytes 8-9/10'],
    [{ Range: 'bytes=2-4', 'If-Range': '"v1"' }, 206, '234', 'bytes 2-4/10'],
    [{ Range: 'bytes=2-4', 'If-Range': '"v0"' }, 200, '0123456789', undefined],
    [{ Range: 'bytes=0-1,5-6' }, 200, '0123456789', undefined],
    [{ Range: 'pages=1-2' }, 200, '0123456789', undefined],
    [{ Range: 'nonsense' }, 200, '0123456789', undefined],
    [{}, 200, '0123456789', undefined],
  ])('%j gives %i', async (headers, status, text, range) => {
    const answer = await raw(await serve(), '/file', { headers });
    expect(answer).toMatchObject({
      status,
      text,
      headers: { 'accept-ranges': 'bytes', 'content-length': `${text.length}` },
    });
    expect(answer.headers['content-range']).toBe(range);
  });

  test('past the end gives 416', async () => {
    await (
      await serve()
    )
      .get('/file')
      .set('Range', 'bytes=10-')
      .expect(416)
      .expect('Content-Range', 'bytes */10');
  });

  test('is for a 200 to a GET alone', async () => {
    const headers = { Range: 'bytes=2-4' };
    expect(await raw(await serve(), '/file', { method: 'POST', headers })).toMatchObject({
      status: 200,
      text: '0123456789',
    });
    expect(await raw(await serve({ status: 404 }), '/file', { headers })).toMatchObject({
      status: 404,
      text: '0123456789',
    });
  });
});
