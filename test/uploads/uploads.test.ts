import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, readlinkSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as turn, setTimeout as sleep } from 'node:timers/promises';
import { context, expose, hooks, UploadedFile, uploads } from 'express-pecan';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { tempFolder } from '../support/files.js';
import {
  appOf,
  eventually,
  listen,
  openRequest,
  raw,
  routerOf,
  showError,
  signal,
  thrownBy,
} from '../support/http.js';
import { describeBody, multipart, MULTIPART, sha } from '../support/multipart.js';

const LARGE = randomBytes(3 * 2 ** 20);
const file = (content, name = 'a.bin') => [`name="file"; filename="${name}"`, content];

function openFilesIn(directory) {
  const links = existsSync('/proc/self/fd') ? readdirSync('/proc/self/fd') : [];
  return links.filter(
    (fd) => existsSync(`/proc/self/fd/${fd}`) && readlinkSync(`/proc/self/fd/${fd}`).startsWith(directory),
  );
}

async function serve(limits?, ...handlers) {
  const directory = tempFolder();
  const app = await listen(
    appOf(uploads({ limits, directory }), ...(handlers.length > 0 ? handlers : [describeBody]), showError),
  );
  const post = async (body, headers = {}) => {
    const { status, text } = await raw(app, '/', {
      method: 'POST',
      body,
      headers: { 'Content-Type': MULTIPART, ...headers },
    });
    return { status, body: JSON.parse(text) };
  };
  const isClean = () =>
    eventually(() => expect([...readdirSync(directory), ...openFilesIn(directory)]).toEqual([]));
  const begin = (body, length = body.length) =>
    openRequest(
      app,
      ['POST /', `Content-Type: ${MULTIPART}`, `Content-Length: ${length}`, 'Connection: close'],
      body,
    );
  return { app, directory, post, isClean, begin };
}
const refusal = (status, cause) => ({ status, body: { forwarded: expect.stringMatching(cause) } });

test('fields and files arrive in req.body, repeated names as lists, and an empty file input not at all', async () => {
  const { post, isClean } = await serve();
  const { body } = await post(
    multipart(
      ['name="tag"', 'é'],
      ['name="tag"', ''],
      ['name="__proto__"', 'x'],
      [...file(LARGE), 'Content-Type: image/png'],
      file('untyped'),
      file(''),
      ['name="none"; filename=""', '', 'Content-Type: application/octet-stream'],
    ),
  );
  expect(Object.entries(body)).toEqual([
    ['tag', ['é', '']],
    ['__proto__', 'x'],
    [
      'file',
      [
        { name: 'a.bin', type: 'image/png', size: LARGE.length, sha: sha(LARGE) },
        { name: 'a.bin', type: 'text/plain', size: 7, sha: sha('untyped') },
        { name: 'a.bin', type: 'text/plain', size: 0, sha: sha('') },
      ],
    ],
  ]);
  await isClean();
});

test.each([
  ['filename="履歴書 résumé.pdf"', '履歴書 résumé.pdf'],
  ['filename="say %22hi%22 100%25.txt"', 'say "hi" 100%25.txt'],
  ['filename="say \\"hi\\".txt"', 'say "hi".txt'],
  ['filename="C:\\Users\\ann\\a.txt"', 'a.txt'],
  ['filename="../../etc/passwd"', 'passwd'],
  ["filename*=utf-8''a%00b%0Ac%E2%80%AE.txt", 'abc.txt'],
  ["filename*=utf-8''.%00.", ''],
])('%s is named %s', async (parameter, name) => {
  expect((await (await serve()).post(multipart([`name="名%22"; ${parameter}`, 'x']))).body['名"'].name).toBe(
    name,
  );
});

test('text is decoded as declared, or refused; never garbled', async () => {
  const { post } = await serve();
  const latin1 = Buffer.from('café', 'latin1');
  const field = (content, charset?) =>
    post(multipart(['name="a"', content, charset && `Content-Type: text/plain; charset=${charset}`]));
  expect((await field(latin1, 'iso-8859-1')).body.a).toBe('café');
  expect((await field('\ufeffcafé \ufffd')).body.a).toBe('café \ufffd');
  expect(await field(latin1)).toEqual(refusal(400, /"a" is not valid UTF-8/));
  expect(await field('x', 'klingon')).toEqual(refusal(415, /"a".*charset/));
  expect(await post(multipart([Buffer.from('name="a"; filename="café"', 'latin1'), 'x']))).toEqual(
    refusal(400, /UTF-8/),
  );
});

describe('limits', () => {
  const many = (count, part) => multipart(...Array(count).fill(part));
  test.each([
    ['fileSize', '1kb', (extra) => multipart(file(Buffer.alloc(1024 + extra)))],
    ['fileSize', 10.5, (extra) => multipart(file(Buffer.alloc(10 + extra)))],
    ['fileSize', '2mb', (extra) => multipart(file(LARGE.subarray(0, 2 ** 21 + extra)))],
    ['fieldSize', '10b', (extra) => multipart(['name="a"', 'x'.repeat(10 + extra)])],
    ['files', 2, (extra) => many(2 + extra, file('x'))],
    ['files', 2, (extra) => many(2 + extra, ['name="a"', 'x', 'Content-Type: application/octet-stream'])],
    ['fields', 2, (extra) => many(2 + extra, ['name="a"', 'x'])],
    [
      'totalSize',
      multipart(file(LARGE)).length,
      (extra) => multipart(file(Buffer.alloc(LARGE.length + extra))),
    ],
  ])('exactly %s %s passes, and one more is a 413 that names it', async (name, limit, body) => {
    const { post, isClean } = await serve({ [name]: limit });
    for (const headers of [{}, { 'Transfer-Encoding': 'chunked' }]) {
      expect((await post(body(0), headers)).status).toBe(200);
      expect(await post(body(1), headers)).toEqual(refusal(413, `the ${name} limit`));
    }
    await isClean();
  });

  test.each([{ fileSize: 'big' }, { filesize: 1 }, { files: 1.5 }])('%j fails at start-up', (limits) => {
    expect(thrownBy(() => uploads({ limits })).code).toMatch(/OPTION$/);
  });
});

test.each([
  ['has no boundary', multipart(file('x')), { 'Content-Type': 'multipart/form-data' }],
  ['has another boundary', multipart(file('x')), { 'Content-Type': 'multipart/form-data; boundary=other' }],
  ['ends inside a small file', multipart(file('x'.repeat(99))).subarray(0, -30)],
  ['ends inside a spooled file', multipart(file(LARGE)).subarray(0, -30)],
  [
    'has broken part headers',
    multipart(file(LARGE), ['name="a"', 'x', ' \0:'], ['name="b"', 'x', '\0'], file(LARGE)),
  ],
  ['has a part that busboy would skip', multipart(['name="a"', 'kept'], ['name="b', 'lost'])],
])('a body that %s is a 400 and leaves nothing', async (_name, body, headers = {}) => {
  const { post, isClean } = await serve();
  expect(await post(body, headers)).toEqual(refusal(400, /malformed/));
  await isClean();
});

test('an abandoned upload leaves no temp file or descriptor, and its temp file was private', async () => {
  const { begin, directory, isClean } = await serve();
  const socket = await begin(multipart(file(LARGE)).subarray(0, -100), LARGE.length * 2);
  const name = await eventually(() => readdirSync(directory)[0] ?? expect.fail('not spooled'));
  expect(statSync(join(directory, name)).mode & 0o777).toBe(0o600);
  socket.destroy();
  await isClean();
});

test('a directory that cannot be written is the server’s fault', async () => {
  const { post, directory } = await serve();
  rmSync(directory, { recursive: true });
  expect(await post(multipart(file(LARGE)))).toEqual(refusal(500, /ENOENT/));
});

test.each([
  ['in memory', LARGE.subarray(0, 2 ** 20), 0],
  ['spooled', LARGE, 1],
])('saveTo keeps a file that is %s, though the response has ended', async (_name, content, tempFiles) => {
  const target = join(tempFolder(), 'new/copy.bin');
  const saved = signal();
  const { post, directory, isClean } = await serve({}, (req, res) => {
    res.json([req.body.file instanceof UploadedFile, readdirSync(directory).length]);
    req.body.file.saveTo(target).then(saved.fire);
  });
  expect((await post(multipart(file(content)))).body).toEqual([true, tempFiles]);
  await saved;
  expect(sha(readFileSync(target))).toBe(sha(content));
  await isClean();
});

test('a spooled file can be streamed, and one that is left half read keeps no descriptor', async () => {
  const { post, isClean } = await serve({}, async ({ body }, res) => {
    await body.file.stream().getReader().read();
    res.json(sha(Buffer.from(await new Response(body.file.stream()).arrayBuffer())));
  });
  expect((await post(multipart(file(LARGE)))).body).toBe(sha(LARGE));
  await isClean();
});

test('a method keeps its file after the client has left', async () => {
  const [began, read] = [signal(), signal()];
  const index = expose({ methods: ['POST'] }, async () => {
    began.fire();
    await once(context().res, 'close');
    await sleep(30);
    read.fire(sha(Buffer.from(await context().body.file.arrayBuffer())));
  });
  const { begin, isClean } = await serve({}, routerOf({ index }));
  const socket = await begin(multipart(file(LARGE)));
  await began;
  socket.destroy();
  expect(await read).toBe(sha(LARGE));
  await isClean();
});

test('the async context survives, other bodies pass by, and a file is not text', async () => {
  const root = { title: expose({ args: ['title'], methods: ['POST'] }, (title) => title) };
  const app = await listen(
    appOf(hooks([{ before() {} }]), uploads(), uploads(), routerOf(root), (_req, res) =>
      res.send(context().body.a),
    ),
  );
  await app.post('/other').field('a', 'seen').expect('seen');
  await app.post('/title').send({ title: 'json' }).expect('json');
  await app
    .post('/title')
    .attach('title', Buffer.from('x'), 'x.txt')
    .expect(400, /not a file/);
});

describe('split at arbitrary places', () => {
  const content = fc
    .array(fc.constantFrom('\r\n', '--', '\r\n--BOUNDAR', 'é', '\ufffd', 'x'), { maxLength: 12 })
    .map((pieces) => pieces.join(''));
  const cuts = fc.array(fc.nat(400), { maxLength: 12 });

  async function dribble({ begin }, body, places) {
    const socket = await begin('', body.length);
    const answer = socket.toArray();
    const ends = [...places.sort((a, b) => a - b), body.length];
    for (const [index, end] of ends.entries()) {
      socket.write(body.subarray(ends[index - 1] ?? 0, end));
      await turn();
      await turn();
    }
    const [head, text] = String(Buffer.concat(await answer)).split('\r\n\r\n');
    return { status: Number(head.slice(9, 12)), body: JSON.parse(text) };
  }

  test('a body gives the same result', async () => {
    const server = await serve();
    const property = fc.asyncProperty(content, content, cuts, async (text, bytes, places) => {
      const { body } = await dribble(server, multipart(['name="é"', text], file(bytes, '名.txt')), places);
      expect(body).toEqual({
        é: text,
        file: { name: '名.txt', type: 'text/plain', size: Buffer.byteLength(bytes), sha: sha(bytes) },
      });
    });
    await fc.assert(property, { seed: 3, numRuns: 150 });
  });

  test('a body cut short is a 400', async () => {
    const server = await serve();
    const property = fc.asyncProperty(content, fc.nat(), cuts, async (bytes, length, places) => {
      const body = multipart(['name="a"', bytes], file(bytes));
      expect((await dribble(server, body.subarray(0, 1 + (length % (body.length - 4))), places)).status).toBe(
        400,
      );
    });
    await fc.assert(property, { seed: 4, numRuns: 150 });
  });
});
