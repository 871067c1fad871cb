import assert from 'node:assert/strict';
import { interleave, median, printRatio, rate, startServer } from './harness.js';

const GET = { path: '/books0/42' };
const POST = {
  path: '/books0',
  type: 'application/json',
  body: '{"title":"Emma","year":1815,"tags":["novel","classic"]}',
};
const UPLOAD = {
  path: '/upload',
  type: 'multipart/form-data; boundary=boundary',
  body: `--boundary\r\nContent-Disposition: form-data; name="file"; filename="a.txt"\r\n\r\n${'0123456789'.repeat(1000)}\r\n--boundary--\r\n`,
};

/** Each comparison is [one server, another, the least ratio of their rates that is aimed for]. */
const SCENARIOS = {
  get: {
    request: GET,
    servers: {
      pecan: ['pecan'],
      Express: ['express'],
      NestJS: ['nest'],
      'routing-controllers': ['routing-controllers'],
    },
    compare: [
      ['pecan', 'Express', 1],
      ['NestJS', 'Express'],
      ['routing-controllers', 'Express'],
    ],
  },
  many: {
    request: { path: '/books500/42' },
    servers: { pecan: ['pecan', { resources: 1000 }], Express: ['express', { resources: 1000 }] },
    compare: [['pecan', 'Express', 1.6]],
  },
  async: {
    request: GET,
    servers: {
      pecan: ['pecan', { isAsync: true }],
      NestJS: ['nest', { isAsync: true }],
      Express: ['express', { isAsync: true }],
    },
    compare: [
      ['pecan', 'NestJS', 1.25],
      ['pecan', 'Express'],
    ],
  },
  post: {
    request: POST,
    servers: { pecan: ['pecan'], NestJS: ['nest'], Express: ['express'] },
    compare: [
      ['pecan', 'NestJS', 1.25],
      ['pecan', 'Express'],
    ],
  },
  server: {
    request: GET,
    servers: { createServer: ['pecan', { ownServer: true }], Express: ['express'] },
    compare: [['createServer', 'Express', 2.7]],
  },
  lean: {
    request: GET,
    servers: {
      createServer: ['pecan', { ownServer: true, lean: true }],
      Fastify: ['fastify'],
      bare: ['bare'],
      'bare with a context': ['bare', { withContext: true }],
    },
    compare: [
      ['createServer', 'Fastify', 0.8],
      ['bare', 'Fastify'],
      ['bare with a context', 'Fastify'],
    ],
  },
  hooks: {
    request: GET,
    servers: {
      "the router's hooks": ['pecan', { hooked: 'router' }],
      none: ['pecan'],
      'hooks()': ['pecan', { hooked: 'app' }],
    },
    compare: [
      ["the router's hooks", 'none', 0.85],
      ['hooks()', 'none', 0.85],
    ],
  },
  'server-hooks': {
    request: GET,
    servers: {
      "the router's hooks": ['pecan', { hooked: 'router', ownServer: true }],
      none: ['pecan', { ownServer: true }],
    },
    compare: [["the router's hooks", 'none']],
  },
  uploads: {
    request: UPLOAD,
    servers: {
      pecan: ['pecan'],
      'multer in memory': ['express'],
      'multer on disk': ['express', { storage: 'disk' }],
    },
    compare: [
      ['pecan', 'multer in memory', 1],
      ['pecan', 'multer on disk', 1],
    ],
  },
};

async function answerOf({ origin }, { path, type, body }) {
  const response = await fetch(
    origin + path,
    body && { method: 'POST', headers: { 'Content-Type': type }, body },
  );
  assert.ok(response.ok);
  return [
    response.status,
    response.headers.get('content-type'),
    response.headers.get('etag'),
    await response.text(),
  ];
}

async function measure(title, { request, servers, compare }) {
  const names = Object.keys(servers);
  const running = {};
  for (const name of names) running[name] = await startServer(servers[name]);
  for (const name of names) {
    assert.deepEqual(
      await answerOf(running[name], request),
      await answerOf(running[names[0]], request),
      `${name} answers differently`,
    );
    await rate(running[name].origin, request, 4);
  }
  const rates = await interleave(names, (name) => rate(running[name].origin, request));
  for (const name of names) await running[name].stop();
  for (const [one, other, atLeast] of compare) {
    printRatio(
      `${title}: ${one} (${Math.round(median(rates[one]))}/s) over ${other} (${Math.round(median(rates[other]))}/s)`,
      rates[one],
      rates[other],
      { atLeast },
    );
  }
}

export default Object.fromEntries(
  Object.entries(SCENARIOS).map(([title, scenario]) => [title, () => measure(title, scenario)]),
);
