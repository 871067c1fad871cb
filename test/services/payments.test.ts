import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { startServer } from '../support/processes.js';
import { startPostgres } from './servers.js';

// The trigger makes each commit last a moment, so that kills and cuts also fall inside it.
const SCHEMA = `
  create table keys (key text primary key, record text);
  create table payments (id serial, number int);
  create function linger() returns trigger language plpgsql as 'begin perform pg_sleep(0.01); return null; end';
  create constraint trigger linger after insert on payments initially deferred for each row execute function linger()`;
const CUT = `select query, pg_terminate_backend(pid) from pg_stat_activity
  where backend_type = 'client backend' and pid <> pg_backend_pid()`;

async function openShop() {
  const url = await startPostgres();
  const client = new pg.Client(url).on('error', () => {});
  await client.connect();
  onTestFinished(() => client.end());
  await client.query(SCHEMA);
  const start = () =>
    startServer('node', ['test/services/fixtures/payments.cjs'], { env: { DATABASE_URL: url } });
  return {
    servers: await Promise.all([start(), start()]),
    start,
    ask: async (text) => (await client.query(text)).rows,
  };
}

async function pay({ url }, number) {
  const answer = await fetch(`${url}/pay`, {
    method: 'POST',
    headers: { 'Content-Type': 'application/json', 'Idempotency-Key': `payment ${number}` },
    body: JSON.stringify({ number }),
  });
  return {
    status: answer.status,
    isReplay: answer.headers.has('Idempotent-Replayed'),
    text: await answer.text(),
  };
}

test('20 identical payments at once, across two processes, store one row and get equal answers', async () => {
  const { servers, ask } = await openShop();
  const answers = await Promise.all(Array.from({ length: 20 }, (_, at) => pay(servers[at % 2], 7)));
  expect(new Set(answers.map(({ status, text }) => `${status} ${text}`))).toEqual(
    new Set(['201 {"id":1,"number":7}']),
  );
  expect(answers.filter(({ isReplay }) => !isReplay)).toHaveLength(1);
  expect(await ask('table payments')).toEqual([{ id: 1, number: 7 }]);
});

test('a client that repeats with its key stores each payment once, through kills and cut connections', async () => {
  const { servers, start, ask } = await openShop();
  const answers = [];
  const seen = { kills: 0, cutCommits: 0, replays: 0 };
  const isEnough = () => answers.length >= 1000 && seen.kills >= 6 && seen.cutCommits > 0 && seen.replays > 0;
  let next = 0;
  async function client() {
    while (!isEnough()) {
      const number = next++;
      let answer;
      for (let tries = number; (answer?.status ?? 500) >= 500; await sleep(5))
        answer = await pay(servers[tries++ % 2], number).catch(() => undefined);
      expect(answer.status).toBe(201);
      if (answer.isReplay) seen.replays++;
      answers.push(JSON.parse(answer.text));
    }
  }
  async function disturb() {
    while (!isEnough()) {
      await sleep(200);
      seen.cutCommits += (await ask(CUT)).filter(({ query }) => /^commit/i.test(query)).length;
      await sleep(200);
      const at = seen.kills++ % 2;
      expect(servers[at].child.exitCode).toBeNull();
      servers[at].child.kill('SIGKILL');
      servers[at] = await start();
    }
  }
  await Promise.all([disturb(), ...Array.from({ length: 12 }, client)]);
  expect(await ask('select id, number from payments order by number')).toEqual(
    answers.sort((a, b) => a.number - b.number),
  );
});
