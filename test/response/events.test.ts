import { once } from 'node:events';
import compression from 'compression';
import { abort, context, expose, signature } from 'express-pecan';
import { expect, onTestFinished, test, vi } from 'vitest';
import { appOf, eventually, listen, routerOf, serveTree, signal } from '../support/http.js';

const streamOf = (source) => expose({ contentType: 'text/event-stream' }, source);

async function framesOf(chunks, options?) {
  const app = await serveTree(
    {
      index: streamOf(async function* () {
        yield* chunks;
      }),
    },
    options,
  );
  return (await fetch(app.url)).text();
}

test('events are framed, and text and bytes go as they are', async () => {
  const chunks = [
    { data: 'a', event: 'e', id: 1, retry: 500 },
    { data: { n: 1n } },
    { retry: 0 },
    { event: 'ping' },
    { data: null },
    'data: raw\n\n',
    Buffer.from(':x\n'),
  ];
  expect(await framesOf(chunks)).toBe(
    'event: e\nid: 1\nretry: 500\ndata: a\n\ndata: {"n":"1"}\n\nretry: 0\n\nevent: ping\ndata: \n\ndata: null\n\ndata: raw\n\n:x\n',
  );
});

test("users' text cannot begin a field or a frame", async () => {
  const text = ' a\r\n\revent: evil\n';
  expect(await framesOf([{ data: text, event: text, id: `\0${text}` }])).toBe(
    'event:  a event: evil \nid:   a event: evil \ndata:  a\ndata: \ndata: event: evil\ndata: \n\n',
  );
});

test("data is encoded by the router's rules", async () => {
  const json = { types: [[URL, ({ host }) => host]] };
  expect(await framesOf([{ data: [new URL('http://localhost/x')] }], { json })).toBe(
    'data: ["localhost"]\n\n',
  );
});

test.each([
  [{ stock: 3 }, /no 'stock'/],
  [{ data: 1, retry: '1\n' }, /retry/],
])('%o fails, and is not sent as an empty event', async (chunk, message) => {
  const errors = [];
  const hooks = [{ onError: (_state, error) => void errors.push(error.message) }];
  expect(await framesOf([chunk], { hooks })).toContain('PECAN_INVALID_RESULT');
  expect(errors).toEqual([expect.stringMatching(message)]);
});

test('a plain route frames them too', async () => {
  const route = signature({}, (_input, _req, res) => {
    res.type('text/event-stream');
    return (async function* () {
      yield { data: 1n };
    })();
  });
  await (
    await listen(appOf(route))
  )
    .get('/')
    .expect('Cache-Control', 'no-cache')
    .expect(200, 'data: "1"\n\n');
});

test.each([[[]], [[compression()]]])(
  'an idle stream gets a comment, but not within a line, and none once it is over (%#)',
  async (before) => {
    vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
    onTestFinished(() => vi.useRealTimers());
    const steps = [signal(), signal()];
    const index = streamOf(async function* () {
      const left = once(context().signal, 'abort');
      yield { data: 1 };
      await steps[0];
      yield 'data: half';
      await steps[1];
      yield '\n\n';
      await left;
    });
    const app = await listen(appOf(...before, routerOf({ index })));
    const reader = (await fetch(app.url)).body.pipeThrough(new TextDecoderStream()).getReader();
    const next = async () => (await reader.read()).value;
    expect(await next()).toBe('data: 1\n\n');
    const timers = vi.getTimerCount();
    vi.advanceTimersByTime(15_000);
    expect(await next()).toBe(':\n');
    steps[0].fire();
    expect(await next()).toBe('data: half');
    vi.advanceTimersByTime(15_000);
    steps[1].fire();
    expect(await next()).toBe('\n\n');
    await reader.cancel();
    await eventually(() => expect(vi.getTimerCount()).toBeLessThan(timers));
  },
);

test('a generator may set headers, or refuse, before it first waits', async () => {
  const index = streamOf(async function* () {
    const { res, query, signal } = context();
    if (query.missing) abort(404);
    res.set('X-Accel-Buffering', 'no');
    yield { data: await once(signal, 'abort') };
  });
  const app = await serveTree({ index });
  await app.get('/?missing=1').expect(404);
  expect((await fetch(app.url)).headers.get('X-Accel-Buffering')).toBe('no');
});

test('a plain generator, a list and one event are framed too', async () => {
  function* plain() {
    yield { data: 1 };
  }
  for (const source of [plain, () => [{ data: 1 }], () => ({ data: 1 })])
    await (await serveTree({ index: streamOf(source) })).get('/').expect(200, 'data: 1\n\n');
});
