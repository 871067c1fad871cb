import assert from 'node:assert/strict';
import {
  interleave,
  median,
  printRatio,
  printResult,
  SECONDS,
  rate,
  ROUNDS,
  startServer,
} from './harness.js';

const GET = { path: '/books0/42' };
export const POST = {
  path: '/books0',
  type: 'application/json',
  body: '{"title":"Emma","year":1815,"tags":["novel","classic"]}',
};
const NESTED_GET = { path: '/api/authors/1/books/2' };
const NESTED_POST = { ...POST, path: '/api/authors/1/books' };
const UPLOAD = {
  path: '/upload',
  type: 'multipart/form-data; boundary=boundary',
  body: `--boundary\r\nContent-Disposition: form-data; name="file"; filename="a.txt"\r\n\r\n${'0123456789'.repeat(1000)}\r\n--boundary--\r\n`,
};

/** Express is much faster from Node 24 on, so each age has targets of its own. */
const IS_MODERN = Number.parseInt(process.versions.node) >= 24;
const onOld = (target) => (IS_MODERN ? undefined : target);
export const onModern = (target) => (IS_MODERN ? target : undefined);

const mounted = (request) => ({
  request,
  servers: {
    pecan: ['nested/pecan'],
    Express: ['nested/express'],
    'nested Routers': ['nested/routers'],
    bare: ['nested/bare'],
  },
  compare: [
    ['pecan', 'Express', onModern(1.15)],
    ['pecan', 'nested Routers'],
    ['bare', 'Express'],
  ],
});

const underCreateServer = (request) => ({
  request,
  servers: {
    pecan: ['nested/pecan', { ownServer: true }],
    Fastify: ['nested/fastify'],
    Hono: ['nested/hono'],
    bare: ['nested/bare', { ownServer: true }],
  },
  compare: [
    ['pecan', 'Fastify', onModern(0.85)],
    ['pecan', 'Hono'],
    ['bare', 'Fastify'],
  ],
});

const amongPatterns = (path) => ({
  request: { path },
  servers: { pecan: ['patterns'], Express: ['patterns', { isPlain: true }] },
  compare: [['pecan', 'Express', 2]],
});

/** Each comparison is [one server, another, the least ratio of their rates that is aimed for]. */
const SCENARIOS = {
  'mounted-get': mounted(NESTED_GET),
  'mounted-post': mounted(NESTED_POST),
  'server-get': underCreateServer(NESTED_GET),
  'server-post': underCreateServer(NESTED_POST),
  whole: {
    request: { path: '/api/authors/1/books', headers: { Authorization: 'Bearer 6f1c' } },
    servers: { pecan: ['whole/pecan'], NestJS: ['whole/nest'] },
    compare: [['pecan', 'NestJS', 1.3]],
  },
  // Both are GET routes from the middle of the table.
  'patterns-param': amongPatterns('/r50/post/7'),
  'patterns-wildcard': amongPatterns('/r50/tree/x/y/history/2'),
  get: {
    request: GET,
    servers: {
      pecan: ['pecan'],
      Express: ['express'],
      NestJS: ['nest'],
      'routing-controllers': ['routing-controllers'],
    },
    compare: [
      ['pecan', 'Express', onOld(1)],
      ['NestJS', 'Express'],
      ['routing-controllers', 'Express'],
    ],
  },
  many: {
    request: { path: '/books500/42' },
    servers: { pecan: ['pecan', { resources: 1000 }], Express: ['express', { resources: 1000 }] },
    compare: [['pecan', 'Express', onOld(1.6)]],
  },
  async: {
    request: GET,
    servers: {
      pecan: ['pecan', { isAsync: true }],
      NestJS: ['nest', { isAsync: true }],
      Express: ['express', { isAsync: true }],
    },
    compare: [
      ['pecan', 'NestJS', onOld(1.25)],
      ['pecan', 'Express'],
    ],
  },
  post: {
    request: POST,
    servers: { pecan: ['pecan'], NestJS: ['nest'], Express: ['express'] },
    compare: [
      ['pecan', 'NestJS', onOld(1.25)],
      ['pecan', 'Express'],
    ],
  },
  server: {
    request: GET,
    servers: { createServer: ['pecan', { ownServer: true }], Express: ['express'] },
    compare: [['createServer', 'Express', onOld(2.7)]],
  },
  lean: {
    request: GET,
    servers: {
      createServer: ['pecan', { ownServer: true, lean: true }],
      Fastify: ['fastify'],
    },
    compare: [['createServer', 'Fastify', onOld(0.8)]],
  },
  hooks: {
    request: GET,
    servers: {
      "the router's hooks": ['pecan', { hooked: 'router' }],
      none: ['pecan'],
      'hooks()': ['pecan', { hooked: 'app' }],
    },
    compare: [
      ["the router's hooks", 'none', onOld(0.85)],
      ['hooks()', 'none', onOld(0.85)],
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
      ['pecan', 'multer in memory', onOld(1)],
      ['pecan', 'multer on disk', onOld(1)],
    ],
  },
};

async function answerOf({ origin }, { path, type, body, headers }) {
  const response = await fetch(
    origin + path,
    body ? { method: 'POST', headers: { 'Content-Type': type }, body } : { headers },
  );
  assert.ok(response.ok);
  return [
    response.status,
    // Hono names no charset.
    response.headers.get('content-type').split(';')[0],
    response.headers.get('etag'),
    await response.text(),
  ];
}

/** What V8 makes of the same code differs by a tenth between processes, so no process has more rounds than this. */
const ROUNDS_PER_PROCESS = 3;

/** The compiler shares the server's core, and on a busy machine it takes this long to finish. */
const WARM_UP_SECONDS = 12;

/** V8 would shrink the heap of a server that waits for its turn, and its next rounds would be a quarter slower. */
const FLAGS = ['--no-memory-reducer'];

/** One round on one server. It adds what the server used to `usage`. */
async function watchedRate(server, request, usage) {
  await server.ask('startWatching');
  const perSecond = await rate(server.origin, request);
  const used = { ...(await server.ask('stopWatching')), requests: perSecond * SECONDS };
  for (const [name, amount] of Object.entries(used)) usage[name] = (usage[name] ?? 0) + amount;
  return perSecond;
}

function printUsage(ours, theirs, limitsCollections) {
  const describe = ({ microseconds, bytes, requests }) =>
    `${Math.round(microseconds / requests)} µs and ${Math.round(bytes / requests / 1000)} KB`;
  printResult(
    `  each request: ${describe(ours)}, against ${describe(theirs)}`,
    `full collections: ${ours.fullCollections}, ${theirs.fullCollections}`,
    ours.fullCollections <= theirs.fullCollections + 2,
    limitsCollections && 'at most two more',
  );
}

async function ratesInNewProcesses({ request, servers }, rounds, usage) {
  const names = Object.keys(servers);
  const running = {};
  for (const name of names) running[name] = await startServer(servers[name], FLAGS);
  for (const name of names) {
    assert.deepEqual(
      await answerOf(running[name], request),
      await answerOf(running[names[0]], request),
      `${name} answers differently`,
    );
  }
  // They warm up in turns too, so that none has been idle for longer than the others.
  await interleave(names, (name) => rate(running[name].origin, request), WARM_UP_SECONDS / SECONDS);
  const rates = await interleave(
    names,
    (name) => watchedRate(running[name], request, (usage[name] ??= {})),
    rounds,
  );
  for (const name of names) await running[name].stop();
  return rates;
}

export async function measure(title, scenario) {
  const [rates, usage] = [{}, {}];
  for (let left = ROUNDS; left > 0; left -= ROUNDS_PER_PROCESS) {
    const more = await ratesInNewProcesses(scenario, Math.min(left, ROUNDS_PER_PROCESS), usage);
    for (const [name, values] of Object.entries(more)) (rates[name] ??= []).push(...values);
  }
  for (const [one, other, atLeast] of scenario.compare) {
    printRatio(
      `${title}: ${one} (${Math.round(median(rates[one]))}/s) over ${other} (${Math.round(median(rates[other]))}/s)`,
      rates[one],
      rates[other],
      { atLeast },
    );
    printUsage(usage[one], usage[other], scenario.limitsCollections && atLeast);
  }
}

export default Object.fromEntries(
  Object.entries(SCENARIOS).map(([title, scenario]) => [title, () => measure(title, scenario)]),
);
