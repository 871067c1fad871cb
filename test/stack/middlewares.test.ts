import { once } from 'node:events';
import { createServer as createNodeServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import flash from 'connect-flash';
import timeout from 'connect-timeout';
import { csrfSync } from 'csrf-sync';
import express from 'express';
import { createServer, errorDocuments, hooks, isErrorPage, uploads } from 'express-pecan';
import { rateLimit } from 'express-rate-limit';
import session from 'express-session';
import { checkSchema, param, validationResult } from 'express-validator';
import helmet from 'helmet';
import { createProxyMiddleware } from 'http-proxy-middleware';
import multer from 'multer';
import { Passport } from 'passport';
import { Strategy } from 'passport-local';
import { pinoHttp } from 'pino-http';
import { Counter, Registry } from 'prom-client';
import supertest from 'supertest';
import { expect, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { appOf, eventually, listen, showError, signal } from '../support/http.js';
import { twice } from './twice.js';

const sessions = () => session({ secret: 'test', resave: false, saveUninitialized: false });
const browse = async (host) => supertest.agent((await listen(host)).url);
const brief = ({ status, text }) => `${status} ${text}`;
const fail = () => Promise.reject(new Error('broken'));

twice('prom-client labels by the pattern', [{ labels: { route: '/books/:id' }, value: 2 }], async (serve) => {
  const counter = new Counter({
    name: 'requests',
    help: 'Requests',
    labelNames: ['route'],
    registers: [new Registry()],
  });
  const count = (req, res, next) => {
    res.on('finish', () => counter.inc({ route: req.route?.path }));
    next();
  };
  const app = await listen(serve(appOf(count), [], () => 'ok'));
  for (const id of [1, 2]) await app.get(`/books/${id}`);
  return (await counter.get()).values;
});

twice(
  'pino-http logs a failure with a page once',
  [
    ['inside', 1, undefined],
    ['request errored', 1, 500],
  ],
  async (serve) => {
    const lines = [];
    const logger = pinoHttp({}, { write: (line) => lines.push(JSON.parse(line)) });
    const host = appOf(logger, errorDocuments({ 500: '/oops' }, { from: (_req, res) => res.send('page') }));
    const app = await listen(
      serve(host, [], (req) => {
        req.log.info('inside');
        return fail();
      }),
    );
    await app.get('/books/1').expect(500, 'page');
    await eventually(() => expect(lines.at(-1).res).toBeDefined());
    return lines.map(({ msg, req, res }) => [msg, req.id, res?.statusCode]);
  },
);

twice(
  "helmet's headers reach answers and error pages",
  ['200 SAMEORIGIN', '500 SAMEORIGIN'],
  async (serve) => {
    const host = appOf(helmet(), errorDocuments({ 500: '/oops' })).get('/oops', (_req, res) =>
      res.send('page'),
    );
    const app = await listen(serve(host, [], (req) => (req.params.id === '1' ? 'ok' : fail())));
    const answers = [await app.get('/books/1'), await app.get('/books/2')];
    for (const { headers } of answers)
      expect(headers['content-security-policy']).toContain("default-src 'self'");
    return answers.map(({ status, headers }) => `${status} ${headers['x-frame-options']}`);
  },
);

twice('passport signs in', ['200 "nobody"', '401 Unauthorized', '200 "ada"', '200 "ada"'], async (serve) => {
  const passport = new Passport().use(
    new Strategy((name, password, done) => done(null, password === 'right' && name)),
  );
  passport.serializeUser((user, done) => done(null, user));
  passport.deserializeUser((user, done) => done(null, user));
  const signIn = (req, res, next) =>
    req.method === 'POST' ? passport.authenticate('local')(req, res, next) : next();
  const host = appOf(sessions(), passport.session());
  const browser = await browse(
    serve(host, [express.urlencoded({ extended: false }), signIn], (req) => req.user ?? 'nobody'),
  );
  const post = (password) => browser.post('/books/1').type('form').send({ username: 'ada', password });
  return [
    await browser.get('/books/1'),
    await post('wrong'),
    await post('right'),
    await browser.get('/books/1'),
  ].map(brief);
});

twice(
  "an error page's flash shows once, and its CSRF token works",
  [403, '', 200, 'saved', ''],
  async (serve) => {
    const { csrfSynchronisedProtection, generateToken } = csrfSync();
    const from = (req, res) => res.send(`${req.flash('info')}|${generateToken(req)}`);
    const host = appOf(
      sessions(),
      flash(),
      csrfSynchronisedProtection,
      errorDocuments({ 403: '/oops', 404: '/oops' }, { from }),
    );
    const browser = await browse(serve(host, [], (req) => req.flash('info', 'saved')));
    const refused = await browser.post('/books/1');
    const [message, token] = refused.text.split('|');
    const accepted = await browser.post('/books/1').set('x-csrf-token', token);
    const flashShown = async () => (await browser.get('/missing')).text.split('|')[0];
    return [refused.status, message, accepted.status, await flashShown(), await flashShown()];
  },
);

twice(
  'express-rate-limit counts a request once, and has its page',
  ['500 page', '500 page', '429 page'],
  async (serve) => {
    const host = appOf(
      rateLimit({ limit: 2, skip: isErrorPage }),
      errorDocuments({ 429: '/oops', 500: '/oops' }),
    );
    const app = await listen(
      serve(
        host.get('/oops', (_req, res) => res.send('page')),
        [],
        fail,
      ),
    );
    return [await app.get('/books/1'), await app.get('/books/1'), await app.get('/books/1')].map(brief);
  },
);

twice('express-validator checks ids and schemas', ['200 []', '200 ["id"]', '200 ["page"]'], async (serve) => {
  const use = [param('id').isInt(), checkSchema({ page: { optional: true, isInt: true } }, ['query'])];
  const problems = (req) => Object.keys(validationResult(req).mapped());
  const app = await listen(serve(appOf(), use, problems));
  return [await app.get('/books/7'), await app.get('/books/x'), await app.get('/books/7?page=x')].map(brief);
});

twice(
  'connect-timeout answers for a slow handler',
  ['503 {"forwarded":"ETIMEDOUT"}', true],
  async (serve) => {
    const [released, finished] = [signal(), signal()];
    const slow = (req) => released.then(() => finished.fire(req.timedout));
    const app = await listen(serve(appOf(), [timeout(20)], slow, { forwardErrors: true }).use(showError));
    const answer = brief(await app.get('/books/1'));
    released.fire();
    return [answer, await finished];
  },
);

twice('multer reads a form', '200 ["Dune","cover"]', async (serve) => {
  const app = await listen(
    serve(appOf(), [multer().single('file')], (req) => [req.body.title, `${req.file.buffer}`]),
  );
  return brief(
    await app.post('/books/1').field('title', 'Dune').attach('file', Buffer.from('cover'), 'a.txt'),
  );
});

twice(
  'multer behind uploads() names the cause',
  '500 {"forwarded":"PECAN_BODY_ALREADY_READ"}',
  async (serve) => {
    const app = await listen(serve(appOf(uploads()), [multer().single('file')], () => 'ok').use(showError));
    return brief(await app.post('/books/1').attach('file', Buffer.from('cover'), 'a.txt'));
  },
);

twice(
  'http-proxy-middleware passes a body on under hooks',
  ['201 POST /books/1 {"a":1}', 'yes'],
  async (serve) => {
    const upstream = await listen(async (req, res) =>
      res.writeHead(201).end(`${req.method} ${req.url} ${await req.toArray()}`),
    );
    const host = appOf(hooks([{ after: ({ res }) => sleep(1).then(() => res.set('X-Hook', 'yes')) }]));
    const app = await listen(serve(host, [createProxyMiddleware({ target: upstream.url })], fail));
    const answer = await app.post('/books/1').send({ a: 1 });
    return [brief(answer), answer.headers['x-hook']];
  },
);

test.each([
  ['Node', createNodeServer],
  ['us', createServer],
])('ws may assign to its request on a server made by %s', async (_maker, makeServer) => {
  const app = await listen(appOf(), (handler) => {
    const server = makeServer(handler);
    new WebSocketServer({ server }).on('connection', (socket, req) => {
      Object.assign(req, { ip: 'mine', query: { room: 7 } });
      socket.send(`${req.ip} ${req.query.room}`);
    });
    return server;
  });
  const client = new WebSocket(`ws://127.0.0.1:${app.port}`);
  expect(`${(await once(client, 'message'))[0]}`).toBe('mine 7');
  client.close();
});
