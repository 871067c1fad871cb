// What a request holds is let go as soon as nobody is left to read its answer.
import { EventEmitter, on, once } from 'node:events';
import { get } from 'node:http';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { context, errorDocuments, expose, hooks } from 'express-pecan';
import createError from 'http-errors';
import { describe, expect, test } from 'vitest';
import { tempFolder } from '../support/files.js';
import { appOf, listen, openRequest, raw, routerOf, serveTree, signal } from '../support/http.js';
import { COMMITTED, database, ROLLED_BACK } from '../transactions/logging-database.js';

const LARGE = 20 * 1024 * 1024;

async function leaveAfterFirstBytes(app, line) {
  const socket = await openRequest(app, line);
  await once(socket, 'data');
  socket.destroy();
}

describe('context().signal', () => {
  const KINDS = {
    'a method': (work, ...first) => appOf(...first, routerOf({ index: expose(work) })),
    'a method under hooks': (work, ...first) =>
      appOf(hooks([{ after: () => sleep(1) }]), ...first, routerOf({ index: expose(work) })),
    'a plain route': (work, ...first) =>
      appOf(...first, hooks([{ before() {} }])).get('/', async (_req, res) => res.send(await work())),
  };

  describe.each(Object.entries(KINDS))('of %s', (_kind, build) => {
    async function start(...first) {
      const [began, stopped, errors] = [signal(), signal(), []];
      const work = () => {
        began.fire();
        return sleep(60_000, '', { signal: context().signal }).finally(stopped.fire);
      };
      const note = (error, _req, _res, next) => {
        errors.push(error.status);
        next(error);
      };
      return { began, stopped, errors, app: await listen(build(work, ...first).use(note)) };
    }

    test('aborts when the client leaves, and what that throws is no error', async () => {
      const { app, began, stopped, errors } = await start();
      const socket = await openRequest(app, 'GET /');
      await began;
      socket.destroy();
      await stopped;
      await sleep(10);
      expect(errors).toEqual([]);
    });

    test('aborts when a timeout answers', async () => {
      const { app, stopped, errors } = await start((_req, _res, next) => {
        setTimeout(next, 20, createError(503));
        next();
      });
      await app.get('/').expect(503);
      await stopped;
      await sleep(10);
      expect(errors).toEqual([503]);
    });

    test('stays as it is after its own answer', async () => {
      let seen;
      await (
        await listen(
          build(() => {
            seen = context().signal;
            return 'ok';
          }),
        )
      )
        .get('/')
        .expect(200);
      await sleep(10);
      expect(seen.aborted).toBe(false);
    });
  });

  test('aborts for a success that a middleware ahead sends in its place', async () => {
    const stopped = signal();
    const fallback = (_req, res, next) => {
      setTimeout(() => res.send('cached'), 20);
      next();
    };
    await (
      await listen(KINDS['a method'](() => once(context().signal, 'abort').then(stopped.fire), fallback))
    )
      .get('/')
      .expect(200, 'cached');
    await stopped;
  });

  test('is aborted already when it is first read too late', async () => {
    const [began, read] = [signal(), signal()];
    const app = await serveTree({
      index: expose(async () => {
        began.fire();
        await once(context().res, 'close');
        read.fire(context().signal.aborted);
      }),
    });
    const socket = await openRequest(app, 'GET /');
    await began;
    socket.destroy();
    expect(await read).toBe(true);
  });

  test('does not cut off an error that is relayed with it', async () => {
    const upstream = await listen((_req, res) =>
      Readable.from(['a', 'b'].map((text) => sleep(10, text))).pipe(res.writeHead(404)),
    );
    const app = await serveTree({ index: expose(() => fetch(upstream.url, { signal: context().signal })) });
    expect(await raw(app, '/')).toMatchObject({ status: 404, text: 'ab' });
  });
});

test.each([
  ['ignores the signal', () => undefined, 1],
  ['takes the signal', () => context().signal, 0],
])(
  'an event stream whose generator %s gives its handle back when the client leaves',
  async (_name, signalOf, listeners) => {
    const { hook, saw } = database();
    const news = new EventEmitter();
    const events = expose({ contentType: 'text/event-stream', methods: ['POST'] }, async function* () {
      for await (const [text] of on(news, 'news', { signal: signalOf() })) yield text;
    });
    await leaveAfterFirstBytes(await serveTree({ events }, { hooks: [hook] }), 'POST /events');
    await saw(COMMITTED);
    expect(news.listenerCount('news')).toBe(listeners);
  },
);

test.each([
  [
    'a method',
    (hook, send) =>
      appOf(routerOf({ file: expose({ methods: ['POST'] }, () => send(context().res)) }, { hooks: [hook] })),
  ],
  ['a plain route', (hook, send) => appOf(hooks([hook])).post('/file', (_req, res) => send(res))],
])('a cancelled sendFile of %s gives its handle back', async (_name, build) => {
  const { hook, saw } = database();
  const path = join(tempFolder({ large: Buffer.alloc(LARGE) }), 'large');
  await leaveAfterFirstBytes(await listen(build(hook, (res) => res.sendFile(path))), 'POST /file');
  await saw(COMMITTED);

  const began = signal();
  const late = (res) => {
    began.fire();
    res.once('close', () => res.sendFile(path));
  };
  const socket = await openRequest(
    await listen(
      build(hook, (res) => {
        late(res);
        return res;
      }),
    ),
    'POST /file',
  );
  await began;
  socket.destroy();
  await saw(ROLLED_BACK);
});

test('a proxied body that an error page replaces is let go, with the handle', async () => {
  const { hook, saw } = database();
  const closed = signal();
  const upstream = await listen((req, res) => {
    req.socket.on('close', closed.fire);
    return res.writeHead(404).end(Buffer.alloc(LARGE));
  });
  const host = appOf(errorDocuments({ 404: '/page' }))
    .get('/page', (_req, res) => res.send('page'))
    .use(hooks([hook]));
  host.post(
    '/proxy',
    (_req, res) => void get(upstream.url, (answer) => answer.pipe(res.status(answer.statusCode))),
  );
  await (await listen(host)).post('/proxy').expect(404, 'page');
  await closed;
  await saw(ROLLED_BACK);
});
