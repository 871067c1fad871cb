// How fast each storage takes events from commits to a worker that does nothing. It needs Node 22.12, for pg-boss.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { transactionsFor } from '../../dist/index.js';
import { defineWorker, emit, startPlugins } from '../../dist/plugins/index.js';
import { launchPostgres } from '../support/postgres.js';
import { median, printRatio, printResult, ROUNDS, scratch } from './harness.js';

const EVENTS = 2000;
const WRITERS = 8;
const INSERT = 'insert into orders values ($1)';

async function withPecan(pool, storage, handle) {
  const db = transactionsFor.pg(pool);
  const { stop } = await startPlugins({
    stateDir: mkdtempSync(join(scratch, 'state-')),
    ...storage(db),
    plugins: [defineWorker({ name: 'worker', handle })],
  });
  const write = (id) => db.run((client) => client.query(INSERT, [id]).then(() => emit('ordered', id)));
  return { write, stop };
}

/** The worker is woken after each fetch, or pg-boss would pause for half a second. */
async function byHand(pool, boss, batchSize, handle) {
  await boss.createQueue('orders');
  const worker = await boss.work('orders', { batchSize, pollingIntervalSeconds: 0.5 }, async (jobs) => {
    for (const { data } of jobs) handle(data);
    boss.notifyWorker(worker);
  });
  async function write(id) {
    const client = await pool.connect();
    await client.query('begin');
    await client.query(INSERT, [id]);
    await boss.send(
      'orders',
      { data: id },
      { db: { executeSql: (sql, values) => client.query(sql, values) } },
    );
    await client.query('commit').finally(() => client.release());
  }
  return { write, stop: () => boss.offWork('orders') };
}

async function measure(open) {
  const handled = new EventTarget();
  let count = 0;
  const { write, stop } = await open(() => handled.dispatchEvent(new Event(`${++count}`)));
  const [all, start] = [once(handled, `${EVENTS}`), performance.now()];
  let written = 0;
  async function writer() {
    while (written < EVENTS) await write(written++);
  }
  await Promise.all([all, ...Array.from({ length: WRITERS }, writer)]);
  const perSecond = (EVENTS * 1000) / (performance.now() - start);

  const delays = [];
  for (let id = 1; id <= 11; id++) {
    await sleep(Math.random() * 500);
    const arrival = once(handled, `${EVENTS + id}`).then(() => performance.now());
    await write(id);
    const committed = performance.now();
    delays.push(Math.max(0, (await arrival) - committed));
  }
  await stop();
  return { perSecond, delays };
}

export default async function events() {
  const { PgBoss } = createRequire(new URL('../stack/', import.meta.url))('pg-boss');
  const [postgres, path] = [await launchPostgres(), join(scratch, 'events.sock')];
  const redis = spawn('redis-server', [
    '--port',
    '0',
    '--unixsocket',
    path,
    '--appendonly',
    'yes',
    '--dir',
    scratch,
  ]);
  const pool = new pg.Pool({ connectionString: postgres.url });
  const boss = await new PgBoss(postgres.url).start();
  const ways = {
    files: (handle) => withPecan(pool, () => ({}), handle),
    Redis: (handle) => withPecan(pool, () => ({ redis: { path } }), handle),
    pgBoss: (handle) => withPecan(pool, (db) => ({ pgBoss: { boss, db } }), handle),
    'by hand': (handle) => byHand(pool, boss, 1, handle),
    'by hand in batches of 100': (handle) => byHand(pool, boss, 100, handle),
  };
  const results = Object.fromEntries(Object.keys(ways).map((name) => [name, []]));
  try {
    await pool.query('create table orders (id int)');
    for (let round = 0; round < ROUNDS; round++)
      for (const [name, open] of Object.entries(ways)) results[name].push(await measure(open));
  } finally {
    await Promise.all([boss.stop(), pool.end()]);
    redis.kill();
    await Promise.all([once(redis, 'exit'), postgres.remove()]);
  }

  const rates = (name) => results[name].map(({ perSecond }) => perSecond);
  for (const name of Object.keys(ways)) {
    const delay = median(results[name].flatMap(({ delays }) => delays));
    const title = `events: ${name} (${Math.round(median(rates(name)))}/s), from the commit to handle`;
    printResult(
      title,
      `${Math.round(delay)} ms`,
      ...(name === 'pgBoss' ? [delay < 250, 'under 250 ms'] : []),
    );
  }
  printRatio('events: pgBoss over by hand', rates('pgBoss'), rates('by hand'), { atLeast: 0.8 });
}
