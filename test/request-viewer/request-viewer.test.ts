import { abort, expose, PecanHook, requestViewer, RequestViewerHook, RestController } from 'express-pecan';
import { expect, test } from 'vitest';
import { appOf, captureReports, eventually, listen, openRequest, routerOf, signal } from '../support/http.js';

class Books extends RestController {
  @expose('json') getOne(_id) {
    abort(404);
  }
  @expose('json') post() {
    return {};
  }
}
class Audit extends PecanHook {}

async function viewed(options = {}, asHook = false) {
  const writer = {
    text: '',
    write: (text) => {
      writer.text += text;
    },
  };
  const all = { writer, ...options };
  const router = routerOf(
    { books: new Books() },
    { hooks: asHook ? [new Audit(), new RequestViewerHook(all)] : [new Audit()] },
  );
  return { app: await listen(asHook ? appOf(router) : appOf(requestViewer(all), router)), writer };
}

test.each([
  [false, '["Audit"]'],
  [true, '["Audit","RequestViewerHook"]'],
])('the default items go to lines and headers (as a hook: %s)', async (asHook, hooks) => {
  const { app, writer } = await viewed({}, asHook);
  await app
    .get('/books/1?a=1&a=2')
    .expect('X-Pecan-status', '404 Not Found')
    .expect('X-Pecan-controller', 'Books.getOne');
  expect(writer.text.split('\n')).toEqual([
    'path         - /books/1',
    'status       - 404 Not Found',
    'method       - GET',
    'controller   - Books.getOne',
    'params       - [["a","1"],["a","2"]]',
    `hooks        - ${hooks}`,
    '',
    '',
  ]);
});

test('items may name request properties and headers', async () => {
  const { app, writer } = await viewed({ items: ['ip', 'user_agent', 'absent'], headers: false });
  const { headers } = await app.get('/').set('User-Agent', 'tests');
  expect(writer.text).toBe('ip           - 127.0.0.1\nuser_agent   - tests\nabsent       - \n\n');
  expect(headers['x-pecan-ip']).toBeUndefined();
});

test('blacklist and terminal: false keep it quiet', async () => {
  const { app, writer } = await viewed({ blacklist: ['/favicon'], terminal: false });
  expect((await app.get('/favicon.ico')).headers['x-pecan-path']).toBeUndefined();
  await app.get('/other').expect('X-Pecan-path', '/other');
  expect(writer.text).toBe('');
});

test('secrets are hidden wherever they sit', async () => {
  const items = [
    'params',
    'url',
    'originalUrl',
    'headers',
    'rawHeaders',
    'cookie',
    'authorization',
    'body',
    'query',
  ];
  const send = ({ app }) =>
    app
      .post('/books?access_%74oken=hunter2')
      .set({ Cookie: 'a=hunter2', Authorization: 'hunter2' })
      .send({ user: { newPassword: 'hunter2' }, iban: 'hunter2' });
  const hidden = await viewed({ items, redact: ['IBAN'] });
  expect(JSON.stringify((await send(hidden)).headers) + hidden.writer.text).not.toContain('hunter2');
  const open = await viewed({ items: ['cookie'], redact: false });
  await send(open).expect('X-Pecan-cookie', 'a=hunter2');
});

test('no input forges a line, breaks a header or changes the response', async () => {
  const { app, writer } = await viewed();
  const { headers } = await app
    .post('/books?a=%0D%0Astatus+-+500%1B[2J%E2%80%A8')
    .send({ 名前: '\u0085', long: 'x'.repeat(100_000) })
    .expect(200, {});
  expect(headers['x-pecan-params']).toMatch(/^[ -~]{512}$/);
  expect(writer.text).toMatch(/^([ -~]+\n){6}\n$/);
  await app.get('/other?a=%E9').expect(404).expect('X-Pecan-params', '[["a","\\ufffd"]]');
});

test('a writer that fails is reported and changes nothing', async () => {
  const reports = captureReports();
  await (await viewed({ writer: { write: () => JSON.parse('{') } })).app.post('/books').expect(200);
  expect(reports).toHaveLength(1);
});

test('a plain route shows its path, and a client that left is not shown as a 200', async () => {
  const lines = [];
  const began = signal();
  const viewer = requestViewer({
    items: ['controller', 'status'],
    writer: { write: (text) => lines.push(text) },
  });
  const socket = await openRequest(
    await listen(appOf(viewer).get('/books/:id', () => began.fire())),
    'GET /books/1',
  );
  await began;
  socket.destroy();
  await eventually(() =>
    expect(lines).toEqual(['controller   - /books/:id\nstatus       - 499 Client Closed Request\n\n']),
  );
});
