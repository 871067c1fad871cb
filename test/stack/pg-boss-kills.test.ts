// The manual's program for pg-boss, as several processes that are killed while they work.
import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { expectJoined } from '../plugins/contract.js';
import { EXAMPLES, readPage } from '../support/docs.js';
import { ROOT, scratchFolder } from '../support/files.js';
import { eventually } from '../support/http.js';
import { freePort, PECAN, start, startServer, succeed, TSC } from '../support/processes.js';
import { ask, server as postgres, useDatabase } from './contract.js';

/** It adds a cron plugin, a worker that fails on request, and a `stateDir` that cannot be made. */
const CONFIG = `// @ts-nocheck
import { defineCron, defineWorker, emit } from 'express-pecan/plugins';
import manual from './pecan.config.js';

const { db } = manual.pgBoss;
const ticker = defineCron({
  name: 'ticker',
  interval: '* * * * * *',
  run: (start, end) => db.run(async (client) => {
    await client.query('insert into windows values ($1, $2) on conflict (start) do update set "end" = $2', [start, end]);
    if (process.env.FAIL) emit('doomed');
  }),
});
const doomed = defineWorker({ name: 'doomed', events: ['doomed'], handle: () => Promise.reject(new Error('no luck')) });
export default {
  ...manual,
  plugins: [...manual.plugins, ticker, doomed],
  cron: { enable: true },
  notifications: { attempts: process.env.FAIL ? 1 : 20, backoff: 100 },
  stateDir: 'tsconfig.json/state',
};`;

useDatabase();

async function prepare() {
  const { files } = EXAMPLES.find(({ needs }) => needs === 'pg-boss');
  const cwd = scratchFolder({
    ...files,
    'all.config.ts': CONFIG,
    'tsconfig.json': readPage('examples/tsconfig.json'),
  });
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(join(ROOT, 'test/stack/node_modules/pg-boss'), join(cwd, 'node_modules/pg-boss'));
  await ask(`
    drop table if exists books, announced, windows;
    drop schema if exists pgboss cascade;
    create table books (id serial primary key, title text unique deferrable initially deferred);
    create table announced (id int primary key);
    create table windows (start timestamptz primary key, "end" timestamptz)`);
  return { cwd, env: { DATABASE_URL: postgres.url } };
}

test('two servers and a worker lose no event and no window through kills and a restart of PostgreSQL', async () => {
  const options = await prepare();
  await succeed('node', [TSC], options);
  const ports = [await freePort(), await freePort()];
  const launchers = [
    ...ports.map(
      (port) => () => startServer('node', [PECAN, 'serve', 'all.config.ts', '--port', port], options),
    ),
    async () => {
      const worker = start('node', [PECAN, 'worker', 'all.config.ts'], options);
      await eventually(() => expect(worker.output()).toContain('Running the workers'), 30_000);
      return worker;
    },
  ];
  const processes = await Promise.all(launchers.map((launch) => launch()));

  const answers = { 200: [], 409: [], 500: [], 503: [] };
  let [count, isDone] = [0, false];
  async function client(port) {
    while (!isDone) {
      // A blank title is refused after its insert. A repeated one fails at the commit, so after its event's.
      const title = [' ', 'repeated'][count++ % 8] ?? `book ${count}`;
      try {
        const response = await fetch(`http://127.0.0.1:${port}/books`, {
          method: 'POST',
          body: new URLSearchParams({ title }),
        });
        answers[response.status].push(await response.text());
      } catch (error) {
        if (!error.cause) throw error;
      }
      await sleep(30);
    }
  }
  async function moreWrites() {
    const target = answers[200].length + 30;
    await eventually(() => expect(answers[200].length).toBeGreaterThan(target), 30_000);
  }
  async function killer() {
    for (const at of [0, 1, 2, 0, 1, 2]) {
      await moreWrites();
      processes[at].child.kill('SIGKILL');
      await processes[at].exited;
      processes[at] = await launchers[at]();
      if (at === 1) await postgres.stop().then(postgres.start);
    }
    await moreWrites();
  }
  const killing = killer().finally(() => {
    isDone = true;
  });
  await Promise.all([killing, ...[...ports, ...ports].map(client)]);

  const calm = new Date();
  const idsIn = async (table) => (await ask(`select id from ${table} order by id`)).map(({ id }) => id);
  const stored = await idsIn('books');
  await eventually(async () => expect(await idsIn('announced')).toEqual(stored), 90_000);
  expect(stored).toEqual(expect.arrayContaining(answers[200].map((text) => JSON.parse(text).id)));
  expect(Math.min(answers[409].length, answers[500].length)).toBeGreaterThan(20);
  const windows = async () => (await ask('select * from windows order by start')).map(Object.values);
  await eventually(async () => expect(+(await windows()).at(-1)[1]).toBeGreaterThan(+calm), 60_000);
  expectJoined(await windows());

  for (const { child } of processes) child.kill('SIGTERM');
  for (const { exited } of processes) expect((await exited).code).toBe(0);
}, 300_000);

test('the commands run a cron plugin, and list, retry and discard its failed events', async () => {
  const { cwd, env } = await prepare();
  const options = { cwd, env: { ...env, FAIL: '1' } };
  const pecan = (command, ...flags) => succeed('node', [PECAN, command, 'all.config.ts', ...flags], options);
  const status = async () =>
    JSON.parse(await pecan('worker', '--status', '--json')).find(({ worker }) => worker === 'doomed');
  for (let run = 0; run < 2; run++) await pecan('cron', '--run', 'ticker');
  expect(await pecan('cron', '--list')).not.toContain('never');
  expect(await status()).toMatchObject({ waiting: 2, failed: 0, oldestSeconds: expect.any(Number) });

  const worker = start('node', [PECAN, 'worker', 'all.config.ts'], options);
  await eventually(() => expect(worker.output().match(/gave up/g)).toHaveLength(2), 30_000);
  worker.child.kill('SIGTERM');
  await worker.exited;
  const [, id] = /doomed +(\S+) .*no luck/.exec(await pecan('worker', '--failed'));
  await pecan('worker', '--discard', id);
  expect(await pecan('worker', '--retry')).toContain('doomed: 1 event(s)');
  expect(await status()).toMatchObject({ waiting: 1, failed: 0 });

  await ask(
    `update pgboss.job set data = data || jsonb_build_object('text', '{"version":1,"seen":"2020-01-01"}') where name = 'pecan/workers'`,
  );
  await succeed('node', [PECAN, 'worker', '--forget', 'doomed'], options);
  expect(await succeed('node', [PECAN, 'worker', '--status'], options)).not.toContain('doomed');
}, 120_000);
