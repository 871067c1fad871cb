import { once } from 'node:events';
import { IncomingMessage, ServerResponse } from 'node:http';
import { gzipSync } from 'node:zlib';
import { context, expose } from 'express-pecan';
import { expect, test } from 'vitest';
import { appOf, listen, openRequest, routerOf, signal } from '../support/http.js';

function appThatKeeps(keep = (body) => body) {
  const save = expose('json', { methods: ['POST'] }, () => keep(context().body));
  return appOf(routerOf({ save }, { bodyLimit: 1000 }));
}

const chunk = (bytes) =>
  Buffer.concat([Buffer.from(`${bytes.length.toString(16)}\r\n`), bytes, Buffer.from('\r\n')]);
const CHUNKED = 'Transfer-Encoding: chunked';
const GZIP = 'Content-Encoding: gzip';

test.each([
  ['announces too much', ['Content-Length: 5000'], '', 413],
  ['has sent too much', [CHUNKED], chunk(Buffer.alloc(1001, ' ')), 413],
  ['decompresses to too much', [GZIP, 'Content-Length: 900'], gzipSync(Buffer.alloc(50_000, ' ')), 413],
  ['is not gzip', [GZIP, 'Content-Length: 900'], 'plain text', 400],
  ['has an unknown encoding', ['Content-Encoding: lzma', 'Content-Length: 900'], '', 415],
])('a body that %s is refused before its end', async (_name, headers, start, status) => {
  const app = await listen(appThatKeeps());
  const socket = await openRequest(app, ['POST /save', 'Content-Type: application/json', ...headers], start);
  expect(String(await once(socket, 'data'))).toContain(`HTTP/1.1 ${status}`);
});

test('a request that an adapter built, with no readable socket, gives its body', async () => {
  const req = Object.assign(new IncomingMessage({ readable: false, destroy() {} }), {
    method: 'POST',
    url: '/save',
    complete: true,
    headers: { 'content-type': 'application/json', 'content-length': '7' },
  });
  req.push('{"a":1}');
  req.push(null);
  const kept = signal();
  appThatKeeps(kept.fire)(req, new ServerResponse(req));
  expect(await kept).toEqual({ a: 1 });
});
