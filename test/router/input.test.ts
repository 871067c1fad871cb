import { once } from 'node:events';
import { brotliCompressSync, gzipSync } from 'node:zlib';
import express from 'express';
import { context, expose } from 'express-pecan';
import { describe, expect, test } from 'vitest';
import { appOf, eventually, listen, openRequest, raw, routerOf, serveTree, signal } from '../support/http.js';

const JSON_TYPE = 'application/json';
const FORM = 'application/x-www-form-urlencoded';
const root = () => ({
  named: expose('json', { args: ['title', 'page?'], methods: ['POST'] }, (...args) => args),
  body: expose('json', { methods: ['POST'] }, () => context().body),
  params: expose('json', { methods: ['GET', 'POST'] }, () => Object.keys(context().params)),
  bytes: expose('json', { consumes: 'image/png' }, () => [...context().body]),
});
const post = (app, path, type, body, headers = {}) =>
  raw(app, path, { method: 'POST', body, headers: { 'Content-Type': type, ...headers } });

describe('arguments', () => {
  const search = expose('json', { args: ['title', 'page?'] }, (...args) => args);

  test("come from a POST's body, and from a GET's path and query", async () => {
    const app = await serveTree({ ...root(), search });
    await app
      .post('/named?title=query&page=query')
      .send({ title: 'body', page: 'body' })
      .expect(200, ['body', 'body']);
    await app.post('/named').type('form').send('title=a+b').expect(200, ['a b', null]);
    await app.post('/named').send({ title: 1.5, page: false }).expect(200, ['1.5', 'false']);
    await app.get('/search/path?title=query&page=100%').expect(200, ['path', '100%']);
  });

  test('without strict, come from the path, then the body, then the query', async () => {
    const app = await serveTree({ named: search }, { strict: false });
    await app
      .post('/named/path?title=query&page=query')
      .send({ title: 'body', page: 'body' })
      .expect(200, ['path', 'body']);
    await app.post('/named?title=query&page=2').type('form').send('title=a+b').expect(200, ['a b', '2']);
    await app.post('/named').send({ title: 1.5, page: false }).expect(200, ['1.5', 'false']);
    await app.get('/named?title=100%').expect(200, ['100%', null]);
  });

  test.each([
    ['{}', /title: Required/],
    ['{"title":null}', /title: Required/],
    ['{"title":["a"]}', /title: Must be text, not a list/],
    ['{"title":{"$ne":1}}', /title: Must be text, not an object/],
    ['{"title":9007199254740993}', /title: Too large/],
  ])('%s is a 400 that names the parameter', async (body, message) => {
    await (await serveTree(root())).post('/named').type('json').send(body).expect(400, message);
  });

  test('are never found on a prototype, or from a repeated name', async () => {
    const app = await serveTree({
      search,
      odd: expose({ args: ['constructor'], methods: ['POST'] }, () => 'ran'),
    });
    await app.post('/odd').send({}).expect(400);
    await app.get('/search/a?page=1&page=2').expect(400, /list/);
  });

  test('a body that is needed but cannot be read is a 415', async () => {
    const app = await serveTree({
      ...root(),
      byPath: expose('json', { path: 'named/:title/:page', methods: ['POST'] }, (...args) => args),
    });
    await app
      .post('/named')
      .field('title', 'a')
      .expect(415, /uploads\(\)/);
    await app
      .post('/body')
      .field('title', 'a')
      .expect(415, /uploads\(\)/);
    await app.post('/named/a/1').field('unused', 'a').expect(200);
    await app
      .post('/named')
      .type('application/xml')
      .send('<title/>')
      .expect(415, /application\/xml/);
  });
});

describe('encodings', () => {
  const json = '{"title":"Café €"}';
  const utf16le = Buffer.from(json, 'utf16le');
  const swapped = (bytes) => Buffer.from(bytes).swap16();
  const withBom = Buffer.from(`\ufeff${json}`, 'utf16le');

  test.each([
    ['a UTF-8 BOM', JSON_TYPE, `\ufeff${json}`],
    ['charset=utf8', `${JSON_TYPE}; charset=utf8`, json],
    ['a quoted charset', 'Application/JSON; Charset="UTF-8"', json],
    ['UTF-8 declared as ASCII', `${JSON_TYPE}; charset=us-ascii`, json],
    ['+json', 'application/merge-patch+json', json],
    ['UTF-16LE with a BOM', JSON_TYPE, withBom],
    ['UTF-16BE with a BOM', `${JSON_TYPE}; charset=utf-16`, swapped(withBom)],
    ['UTF-16LE without one', JSON_TYPE, utf16le],
    ['UTF-16BE without one', `${JSON_TYPE}; charset=utf-16`, swapped(utf16le)],
    [
      'Latin-1 as Windows writes it',
      `${JSON_TYPE}; charset=iso-8859-1`,
      Buffer.from('{"title":"Caf\xe9 \x80"}', 'latin1'),
    ],
    ['gzip', JSON_TYPE, gzipSync(json), { 'Content-Encoding': 'gzip' }],
    ['brotli', JSON_TYPE, brotliCompressSync(json), { 'Content-Encoding': 'br' }],
    ['chunks', JSON_TYPE, json, { 'Transfer-Encoding': 'chunked' }],
    ['a form', FORM, 'title=Caf%C3%A9+%E2%82%AC'],
    ['a form from a file, with a BOM and a line end', FORM, '\ufefftitle=Café+€ \r\n\r\n'],
    ['a Latin-1 form', `${FORM}; charset=ISO-8859-1`, 'title=Caf%E9+%80'],
    ['a UTF-16 form', `${FORM}; charset=utf-16`, Buffer.from('\ufefftitle=Caf%C3%A9+€', 'utf16le')],
  ])('%s gives the same as clean UTF-8', async (_name, type, body, headers = {}) => {
    expect((await post(await serveTree(root()), '/body', type, body, headers)).text).toBe(json);
  });

  test('a form in a charset whose second bytes look like ASCII is read whole', async () => {
    expect((await post(await serveTree(root()), '/body', `${FORM}; charset=shift_jis`, 'a=%83A')).text).toBe(
      '{"a":"ア"}',
    );
  });

  test.each([
    ['undeclared Latin-1', JSON_TYPE, Buffer.from('"\xe9"', 'latin1'), 400, /not valid UTF-8/],
    ['an undeclared Latin-1 form', FORM, 'a=%E9', 400, /not valid UTF-8/],
    ['half a UTF-16 character', JSON_TYPE, withBom.subarray(0, -1), 400, /UTF-16/],
    ['UTF-7', `${JSON_TYPE}; charset=utf-7`, '{}', 415, /UTF-7/],
    ['UTF-32', JSON_TYPE, Buffer.from([0xff, 0xfe, 0, 0, 0x31, 0, 0, 0]), 415, /UTF-32/],
    ['malformed JSON', JSON_TYPE, '{"a":1,}', 400, /not valid JSON.*position 7/],
    ['broken gzip', JSON_TYPE, 'not gzip', 400, /gzip/, { 'Content-Encoding': 'gzip' }],
    ['an unknown compression', JSON_TYPE, '{}', 415, /lzma/, { 'Content-Encoding': 'lzma' }],
  ])('%s is refused with its cause', async (_name, type, body, status, cause, headers = {}) => {
    expect(await post(await serveTree(root()), '/body', type, body, headers)).toMatchObject({
      status,
      text: expect.stringMatching(cause),
    });
  });

  test('an error never quotes the body', async () => {
    const { status, text } = await post(await serveTree(root()), '/body', JSON_TYPE, '{"password":hunter2}');
    expect([status, text.includes('hunter')]).toEqual([400, false]);
  });

  test('text is a string, a declared type is bytes, and nothing is {}', async () => {
    const app = await serveTree(root());
    expect((await post(app, '/body', 'text/csv', 'a,é')).text).toBe('"a,é"');
    expect((await post(app, '/bytes', 'image/png', Buffer.from([0, 255]))).text).toBe('[0,255]');
    expect((await post(app, '/body', JSON_TYPE, '')).text).toBe('{}');
    expect((await post(app, '/bytes', 'text/plain', 'x')).status).toBe(415);
  });
});

describe('limits', () => {
  const pairs = (count) => Array.from({ length: count }, (_, at) => `k${at}=`).join('&');

  test('exactly the limit passes, and one more is refused whole', async () => {
    const app = await serveTree(root());
    const status = async (...args) => (await post(app, ...args)).status;
    const nested = (depth) => '['.repeat(depth) + '"[["' + ']'.repeat(depth);
    expect(await status('/params', 'text/plain', 'x'.repeat(2 ** 20))).toBe(200);
    expect(await status('/params', 'text/plain', 'x'.repeat(2 ** 20 + 1))).toBe(413);
    expect(
      await status('/params', 'text/plain', gzipSync('x'.repeat(2 ** 26)), { 'Content-Encoding': 'gzip' }),
    ).toBe(413);
    expect(await status('/body', JSON_TYPE, nested(128))).toBe(200);
    expect(await post(app, '/body', JSON_TYPE, nested(129))).toMatchObject({
      status: 400,
      text: expect.stringContaining('The JSON body nests more than 128 levels deep.'),
    });
    expect(JSON.parse((await post(app, '/params', FORM, pairs(1000))).text)).toHaveLength(1000);
    expect(await status('/params', FORM, pairs(1001))).toBe(413);
    expect((await app.get(`/params?${pairs(1000)}`)).body).toHaveLength(1000);
    await app.get(`/params?${pairs(1001)}`).expect(400, /1000 parameters/);
  });

  test.each([
    ['declared', 'Content-Length: 999999999', ''],
    ['chunked', 'Transfer-Encoding: chunked', `20\r\n${'x'.repeat(32)}\r\n`],
  ])('a %s body over the limit is refused before it ends', async (_name, header, body) => {
    const socket = await openRequest(
      await serveTree(root(), { bodyLimit: '10b' }),
      ['POST /body', 'Content-Type: text/plain', header],
      body,
    );
    expect(String(await once(socket, 'data'))).toMatch(/^HTTP\/1.1 413/);
  });

  test('__proto__ pollutes nothing', async () => {
    const app = await serveTree(root());
    expect((await post(app, '/params?__proto__[x]=1', JSON_TYPE, '{"__proto__":{"x":1}}')).text).toBe(
      '["__proto__[x]","__proto__"]',
    );
    expect((await post(app, '/params', FORM, '__proto__=1&__proto__=2')).text).toBe('["__proto__"]');
    expect({}.x).toBeUndefined();
  });
});

describe("beside the host's parsers", () => {
  test('a body that they read is used, and one that they skipped is still read', async () => {
    const app = await listen(appOf(express.json(), routerOf(root())));
    await app.post('/named').send({ title: 'json' }).expect(200, ['json', null]);
    await app.post('/named').type('form').send('title=form').expect(200, ['form', null]);
  });

  test('they step aside for a body that the router has read', async () => {
    const fail = expose({ methods: ['POST'] }, () => Promise.reject(new Error('passed on')));
    const recover = (_error, _req, _res, next) => next();
    const app = await listen(
      appOf(routerOf({ fail }), recover, express.json(), (req, res) => res.json(req.body)),
    );
    await app.post('/fail').send({ a: 1 }).expect(200, { a: 1 });
  });
});

test.each([
  ['before its body is read', [], '{"a":1}', 7, true],
  ['inside a gzip body', ['Content-Encoding: gzip'], gzipSync('{"a":1}').subarray(0, 12), 99, false],
  ['inside a plain body', [], '{"a"', 99, false],
])(
  'a client that leaves %s runs no method and leaves nothing waiting',
  async (_name, headers, body, length, waits) => {
    const log = [];
    const arrived = signal();
    const pause = (_req, res, next) => {
      arrived.fire();
      return waits ? res.on('close', () => next()) : next();
    };
    const app = await serveTree(
      { save: expose({ methods: ['POST'] }, () => void log.push('method')) },
      { use: [pause], hooks: [{ after: () => log.push('after') }] },
    );
    const socket = await openRequest(
      app,
      ['POST /save', `Content-Type: ${JSON_TYPE}`, `Content-Length: ${length}`, ...headers],
      body,
    );
    await arrived;
    socket.destroy();
    await eventually(() => expect(log).toEqual(['after']));
  },
);
