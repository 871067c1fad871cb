import { Readable } from 'node:stream';
import { context, expose, signature } from 'express-pecan';
import { expect, test } from 'vitest';
import { appOf, listen, raw, routerOf } from '../support/http.js';

const bytes = () => new Uint8Array([1, 2, 3]);
const typed = (type, result) => () => {
  context().res.type(type);
  return result;
};

test.each([
  ['nothing', () => {}, undefined, ''],
  ['an object', () => ({ a: 1n }), 'application/json', '{"a":"1"}'],
  ['a Uint8Array', bytes, 'application/octet-stream', '\x01\x02\x03'],
  ['an ArrayBuffer', () => bytes().buffer, 'application/octet-stream', '\x01\x02\x03'],
  ['a DataView', () => new DataView(bytes().buffer, 1), 'application/octet-stream', '\x02\x03'],
  ['bytes with a type', typed('png', bytes().buffer), 'image/png', '\x01\x02\x03'],
  ['a Blob with two types', typed('png', new Blob(['a'], { type: 'image/gif' })), 'image/png', 'a'],
  ['an object typed as HTML', typed('html', { a: '<b>' }), 'application/json', '{"a":"<b>"}'],
  ['a list of events', typed('text/event-stream', [{ data: 1 }]), 'text/event-stream', 'data: 1\n\n'],
  ['a stream', () => Readable.from([bytes()]), 'application/octet-stream', '\x01\x02\x03'],
])('a method and a signature handler send %s alike', async (_name, result, type, text) => {
  const app = await listen(
    appOf(routerOf({ method: expose(() => result()) })).get('/plain', signature({}, result)),
  );
  for (const path of ['/method', '/plain']) {
    const answer = await raw(app, path);
    expect([answer.headers['content-type']?.split(';')[0], answer.text], path).toEqual([type, text]);
  }
});

test('a signature handler sends text as JSON, and keeps the type that a middleware set', async () => {
  const setType = (_req, res, next) => {
    res.type('application/vnd.api+json');
    next();
  };
  const app = await listen(
    appOf(
      setType,
      signature({}, () => 'a'),
    ),
  );
  await app.get('/').expect(200, '"a"').expect('Content-Type', 'application/vnd.api+json; charset=utf-8');
});

test("a type that a middleware sets for all routes does not replace a Blob's own", async () => {
  const allJson = (_req, res, next) => {
    res.type('json');
    next();
  };
  const app = await listen(
    appOf(
      allJson,
      signature({}, () => new Blob(['a'], { type: 'image/png' })),
    ),
  );
  await app.get('/').expect('Content-Type', 'image/png');
});
