// The benchmarks that use a real database, which shares the load's core.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import pg from 'pg';
import { launchMongodb } from '../support/mongodb.js';
import { launchPostgres } from '../support/postgres.js';
import { startRelay } from '../support/relay.js';
import { onLoadCore, printResult, rate, startServer } from './harness.js';
import overload from './overload.js';
import { measure, onModern, POST } from './throughput.js';

const SCHEMA = `
  create table books (id int primary key, author int, title text, year int, "inStock" boolean, cost int);
  insert into books select id, 1, 'Volume ' || id, 1800 + id, true, 5 from generate_series(1, 20) as id;
  create table keys (key text primary key, record text);
  create table orders (title text, year int)`;

function withPostgres(benchmark) {
  return async () => {
    const postgres = await launchPostgres();
    try {
      execFileSync('taskset', ['-cp', '1', `${postgres.pid()}`]);
      const client = new pg.Client(postgres.url);
      await client.connect();
      await client.query(SCHEMA).finally(() => client.end());
      await benchmark(postgres.url, postgres);
    } finally {
      await postgres.remove();
    }
  };
}

const GET = { path: '/books/2' };
const WRITE = { ...POST, path: '/books' };

const LIBRARIES = {
  pg: (url) => ({
    pecan: ['database/pecan', { url }],
    'by hand': ['database/express', { url, hasTransactions: true }],
  }),
  drizzle: (url) => ({
    pecan: ['database/drizzle', { url }],
    'by hand': ['database/drizzle', { url, isByHand: true }],
  }),
};

const besideByHand = (request, servers, target) => ({
  request,
  servers,
  limitsCollections: true,
  compare: [['pecan', 'by hand', onModern(target)]],
});

/** The relay runs in this process, on the load's core. */
const oneMillisecondAway = (benchmark) =>
  withPostgres(async (_url, postgres) => {
    execFileSync('taskset', ['-cp', '1', `${process.pid}`]);
    const relay = await startRelay(postgres, { delay: 1 });
    await benchmark(relay.url).finally(relay.close);
  });

const transactions = {};
for (const [library, serversAt] of Object.entries(LIBRARIES)) {
  for (const [verb, request] of Object.entries({ get: GET, post: WRITE })) {
    const name = `${library === 'pg' ? 'db' : library}-${verb}`;
    transactions[name] = withPostgres((url) => measure(name, besideByHand(request, serversAt(url), 0.9)));
    transactions[`${name}-far`] = oneMillisecondAway((url) =>
      measure(`${name}-far`, besideByHand(request, serversAt(url), 1.15)),
    );
  }
}

const reads = (url) => ({
  request: GET,
  servers: {
    reads: ['database/pecan', { url, hasReads: true }],
    'pool.query': ['database/express', { url }],
  },
  compare: [['reads', 'pool.query', onModern(0.95)]],
});

const runs = (url) => ({
  request: WRITE,
  servers: { 'db.run': ['database/pecan', { url, usesRun: true }], request: ['database/pecan', { url }] },
  limitsCollections: true,
  compare: [['db.run', 'request', onModern(1)]],
});

const options = (url) => ({
  request: WRITE,
  servers: {
    retry: ['database/pecan', { url, retry: true }],
    idempotency: ['database/pecan', { url, hasKeys: true }],
    neither: ['database/pecan', { url }],
  },
  compare: [
    ['retry', 'neither'],
    ['idempotency', 'neither'],
  ],
});

/** The same server twice. A ratio far from 1 means that the method favours a place in the order. */
const control = (url) => ({
  request: WRITE,
  servers: { first: ['database/pecan', { url }], second: ['database/pecan', { url }] },
  compare: [['first', 'second']],
});

const whole = (url) => ({
  request: { path: '/api/authors/1/books', headers: { Authorization: 'Bearer 6f1c' } },
  servers: { pecan: ['whole/pecan', { url }], NestJS: ['whole/nest', { url }] },
  compare: [['pecan', 'NestJS', onModern(1)]],
});

/** The server's pool connects only when it is used, so the database's count of sessions shows any use at all. */
async function idle(url) {
  const client = new pg.Client(url);
  await client.connect();
  const server = await startServer(['database/pecan', { url: `${url}?application_name=idle` }]);
  const sessions = async () =>
    (await client.query("select from pg_stat_activity where application_name = 'idle'")).rowCount;
  const perSecond = await rate(server.origin, { path: '/health' });
  const opened = await sessions();
  await rate(server.origin, { path: '/books/2' }, 1);
  assert.ok((await sessions()) > 0, 'A statement must show as a session.');
  await Promise.all([server.stop(), client.end()]);
  printResult(
    `db-idle: connections opened by a route with no statement (${Math.round(perSecond)}/s)`,
    `${opened}`,
    opened === 0,
    'none',
  );
}

async function exportRows(url) {
  // V8 would otherwise double its young generation at some point, which adds 64 MB once, whatever the size.
  const server = await startServer(['database/pecan', { url }], ['--max-semi-space-size=16']);
  async function download(megabytes) {
    const target = `${server.origin}/export?rows=${megabytes * 1000}`;
    const size = await onLoadCore(
      'curl',
      '-sS',
      '--noproxy',
      '*',
      '-o',
      '/dev/null',
      '-w',
      '%{size_download}',
      target,
    );
    assert.equal(Number(size), megabytes * 1e6);
    return (await server.memory()).peak / 1e6;
  }
  // The first downloads let V8 grow its young generation to its full size.
  await download(100);
  const small = await download(100);
  const start = performance.now();
  const large = await download(1000);
  const seconds = (performance.now() - start) / 1000;
  await server.stop();
  printResult(
    `db-export: peak memory for 100 MB and for 1 GB (${seconds.toFixed(0)} s)`,
    `${Math.round(small)} and ${Math.round(large)} MB`,
    large - small < 50,
    'under 50 MB more',
  );
}

async function mongoosePost() {
  const { url, pid, remove } = await launchMongodb();
  execFileSync('taskset', ['-acp', '1', `${pid()}`]);
  const servers = {
    pecan: ['database/mongoose', { url }],
    'by hand': ['database/mongoose', { url, isByHand: true }],
  };
  await measure('mongoose-post', besideByHand(WRITE, servers, 0.85)).finally(remove);
}

export default {
  ...transactions,
  'db-reads': withPostgres((url) => measure('db-reads', reads(url))),
  'db-run': withPostgres((url) => measure('db-run', runs(url))),
  'db-options': withPostgres((url) => measure('db-options', options(url))),
  'db-control': withPostgres((url) => measure('db-control', control(url))),
  'db-whole': withPostgres((url) => measure('db-whole', whole(url))),
  'db-idle': withPostgres(idle),
  'db-export': withPostgres(exportRows),
  'mongoose-post': mongoosePost,
  overload: withPostgres(overload),
};
