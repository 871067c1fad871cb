// The benchmarks that use a real PostgreSQL, which shares the load's core.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import pg from 'pg';
import { launchPostgres } from '../support/postgres.js';
import { onLoadCore, printResult, rate, startServer } from './harness.js';
import { measure, onModern, POST } from './throughput.js';

const SCHEMA = `
  create table books (id int primary key, author int, title text, year int, "inStock" boolean, cost int);
  insert into books select id, 1, 'Volume ' || id, 1800 + id, true, 5 from generate_series(1, 20) as id;
  create table orders (title text, year int)`;

function withPostgres(benchmark) {
  return async () => {
    const postgres = await launchPostgres();
    try {
      execFileSync('taskset', ['-cp', '1', `${postgres.pid()}`]);
      const client = new pg.Client(postgres.url);
      await client.connect();
      await client.query(SCHEMA).finally(() => client.end());
      await benchmark(postgres.url);
    } finally {
      await postgres.remove();
    }
  };
}

const reading = (url) => ({
  request: { path: '/books/2' },
  servers: {
    reads: ['database/pecan', { url, hasReads: true }],
    'pool.query': ['database/express', { url }],
    pecan: ['database/pecan', { url }],
    'by hand': ['database/express', { url, hasTransactions: true }],
  },
  compare: [
    ['reads', 'pool.query', onModern(0.95)],
    ['pecan', 'by hand', onModern(0.9)],
    ['pecan', 'pool.query'],
  ],
});

const writing = (url) => ({
  request: { ...POST, path: '/books' },
  servers: {
    pecan: ['database/pecan', { url }],
    'by hand': ['database/express', { url, hasTransactions: true }],
  },
  compare: [['pecan', 'by hand', onModern(0.9)]],
});

const whole = (url) => ({
  request: { path: '/api/authors/1/books', headers: { Authorization: 'Bearer 6f1c' } },
  servers: { pecan: ['whole/pecan', { url }], NestJS: ['whole/nest', { url }] },
  compare: [['pecan', 'NestJS']],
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

export default {
  'db-get': withPostgres((url) => measure('db-get', reading(url))),
  'db-post': withPostgres((url) => measure('db-post', writing(url))),
  'db-whole': withPostgres((url) => measure('db-whole', whole(url))),
  'db-idle': withPostgres(idle),
  'db-export': withPostgres(exportRows),
};
