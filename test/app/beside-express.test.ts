import { once } from 'node:events';
import { createServer as createNodeServer } from 'node:http';
import { PassThrough } from 'node:stream';
import { createServer, hooks, jsonify, uploads } from 'express-pecan';
import { expect, test } from 'vitest';
import { appOf, listen, openRequest, showError } from '../support/http.js';

test("jsonify leaves res.json's arguments to Express", async () => {
  const answers = [];
  for (const middlewares of [[], [jsonify()]]) {
    const host = appOf(...middlewares)
      .get('/first', (_req, res) => res.json(403, { no: 1 }))
      .get('/last', (_req, res) => res.json({ no: 1 }, 403));
    const app = await listen(host);
    const both = await Promise.all([app.get('/first'), app.get('/last')]);
    answers.push(both.map(({ status, text }) => [status, text]));
  }
  expect(answers[1]).toEqual(answers[0]);
});

test('hooks() runs a returned query builder only where Express would', async () => {
  const runs = [];
  for (const middlewares of [[], [hooks([{ after() {} }])]]) {
    let count = 0;
    const app = await listen(
      appOf(...middlewares).get('/', (_req, res) => {
        res.end();
        return { then: (resolve) => resolve(count++) };
      }),
    );
    await app.get('/').expect(200);
    runs.push(count);
  }
  expect(runs[1]).toBe(runs[0]);
});

test.each([
  ['upgrade', ['GET /', 'Connection: Upgrade', 'Upgrade: websocket']],
  ['connect', ['CONNECT localhost:80']],
  ['checkContinue', ['POST /', 'Expect: 100-continue']],
])("createServer's %s listeners get Node's own request", async (event, head) => {
  for (const makeServer of [createNodeServer, createServer]) {
    let server;
    const app = await listen(appOf(), (handler) => {
      server = makeServer(handler);
      return server;
    });
    const arrived = once(server, event);
    const socket = await openRequest(app, head);
    const [req] = await arrived;
    expect(Object.assign(req, { ip: 'mine', query: { a: 1 }, path: '/mine' })).toMatchObject({
      ip: 'mine',
      path: '/mine',
    });
    socket.destroy();
    req.socket.destroy();
  }
});

test('a second reader of a form that uploads() has read is told why it is empty', async () => {
  const host = appOf(uploads()).post('/', (req, _res, next) => req.pipe(new PassThrough().on('error', next)));
  const app = await listen(host.use(showError));
  await app.post('/').field('a', '1').timeout(2000).expect(500, { forwarded: 'PECAN_BODY_ALREADY_READ' });
});
