import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Queue } from 'bullmq';
import { Redis } from 'ioredis';
import { beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import {
  backendContract,
  everySecond,
  expectJoined,
  recorder,
  started,
  writer,
} from '../plugins/contract.js';
import { tempFolder, writeFiles } from '../support/files.js';
import { captureReports, eventually } from '../support/http.js';
import { exec, freePort, PECAN, start, startServer } from '../support/processes.js';
import { startRedis } from './servers.js';

const sample = (path) => readFileSync(new URL(`../plugins/fixtures/v1/${path}`, import.meta.url), 'utf8');

describe('the Redis back end', () => {
  let redis;
  beforeEach(async () => void (redis = await startRedis()));
  const fresh = () => ({ stateDir: tempFolder(), redis: redis.url });

  backendContract(fresh);

  test('what format version 1 stored still opens, and a newer window is reported and kept', async () => {
    const reports = captureReports();
    const client = new Redis(redis.url);
    onTestFinished(() => client.disconnect());
    await client.mset('shop:window:ticker', sample('cron/ticker.json'), 'shop:window:newer', '{"version":2}');
    await new Queue('events-recorder', { connection: client, prefix: 'shop' }).add(
      'event',
      JSON.parse(sample('outbox/1700000/000/000-000000001-published.json')),
    );
    const [worker, starts] = [recorder(), []];
    const plugins = [
      worker,
      everySecond((from) => starts.push(from.toISOString())),
      everySecond(() => starts.push('newer'), 'newer'),
    ];
    await started({ stateDir: tempFolder(), redis: { url: redis.url, prefix: 'shop' }, plugins });
    await eventually(() =>
      expect([worker.events[0].id, starts[0], reports[0]]).toEqual([
        'published',
        '2023-11-14T22:13:20.004Z',
        expect.stringMatching(/version 2/),
      ]),
    );
    expect([starts.includes('newer'), await client.get('shop:window:newer')]).toEqual([
      false,
      '{"version":2}',
    ]);
  });

  test('a window in files carries over to Redis', async () => {
    const starts = [];
    await started({
      stateDir: tempFolder({ 'cron/ticker.json': sample('cron/ticker.json') }),
      redis: redis.url,
      plugins: [everySecond((from) => starts.push(from.toISOString()))],
    });
    await eventually(() => expect(starts[0]).toBe('2023-11-14T22:13:20.004Z'));
  });

  test('with Redis down, start-up, requests and stop all go ahead, and the events follow later', async () => {
    captureReports();
    await redis.stop();
    const [store, worker] = [fresh(), recorder()];
    const first = await started({ ...store, plugins: [worker, everySecond(() => {})] });
    await (
      await writer(first)
    )(1);
    await first.stop();
    await (
      await writer(await started({ ...store, plugins: [worker] }))
    )(2);
    await redis.start();
    await eventually(
      () => expect(worker.events.map(({ resourceId }) => resourceId)).toEqual(['1', '2']),
      20_000,
    );
  });
});

describe.each(['files', 'Redis'])('real processes on %s', (backend) => {
  async function cluster() {
    const redis = backend === 'Redis' ? await startRedis() : undefined;
    const output = tempFolder();
    const shared = tempFolder();
    // On Redis only the server keeps its folder; every other process is another machine.
    const env = (ROLE) => ({
      OUTPUT: output,
      ROLE,
      PORT: '0',
      STATE_DIR: redis && ROLE !== 'web' ? tempFolder() : shared,
      REDIS: redis?.url,
      PECAN_CONFIG: 'test/services/fixtures/pecan.config.js',
    });
    const read = (name) =>
      existsSync(join(output, name))
        ? readFileSync(join(output, name), 'utf8')
            .split('\n')
            .slice(0, -1)
            .map((line) => JSON.parse(line))
        : [];
    return { redis, output, env, read };
  }

  test('each window is run by one of three, and by the others once that one has gone', async () => {
    const { env, read } = await cluster();
    const replicas = [1, 2, 3].map(() => start('node', [PECAN, 'cron'], { env: env('cron') }));
    await Promise.all(replicas.map((replica) => replica.waitFor(/Running/)));
    const runs = async (more) => {
      const target = read('windows').length + more;
      await eventually(() => expect(read('windows').length).toBeGreaterThanOrEqual(target), 30_000);
    };
    await runs(5);
    const leaver = replicas.find(({ child }) => child.pid === read('windows').at(-1)[2]);
    leaver.child.kill('SIGTERM');
    expect((await leaver.exited).code).toBe(0);
    await runs(3);
    const windows = read('windows');
    expectJoined(windows);
    expect(new Set(windows.map(([, end]) => end.slice(0, 19))).size).toBe(windows.length);
  });

  test('2,000 acknowledged writes reach every worker, though the server, a worker and Redis go down', async () => {
    const { redis, output, env, read } = await cluster();
    const port = await freePort();
    const serve = () => startServer('node', [PECAN, 'serve', '--port', port], { env: env('web') });
    const work = () => start('node', [PECAN, 'worker'], { env: env('worker') });
    let server = await serve();
    const doomed = work();
    await doomed.waitFor(/Running/);

    const acknowledged = [];
    let [next, isRestarting, enough] = [0, false, false];
    const reach = (count) =>
      eventually(() => expect(acknowledged.length).toBeGreaterThanOrEqual(count), 90_000);
    const client = async () => {
      while (!enough && next < 50_000) {
        const id = `${next % 10 === 0 ? 'refused' : 'write'}-${next++}`;
        const mayFail = isRestarting;
        const response = await fetch(`http://127.0.0.1:${port}/save/${id}`, { method: 'POST' }).catch(
          (error) => {
            if (!mayFail && !isRestarting) throw error;
            return sleep(50);
          },
        );
        await response?.text().catch(() => {});
        if (response) expect(response.status).toBe(id.startsWith('refused') ? 409 : 200);
        if (response?.ok) acknowledged.push(id);
      }
    };
    const mischief = async () => {
      await reach(300);
      writeFiles(output, { crash: '' });
      await doomed.exited;
      work();
      await reach(acknowledged.length + 300);
      await redis?.stop();
      // Progress while Redis is down shows that no request waits for it.
      await reach(acknowledged.length + 300);
      isRestarting = true;
      server.child.kill('SIGKILL');
      await server.exited;
      server = await serve();
      isRestarting = false;
      await reach(acknowledged.length + 300);
      await redis?.start();
      await reach(2000);
    };
    await Promise.all([mischief().finally(() => (enough = true)), ...Array.from({ length: 8 }, client)]);

    for (const name of ['first', 'second']) {
      await eventually(() => {
        const seen = new Set(read(name).flat());
        expect(acknowledged.filter((id) => !seen.has(id)).length).toBe(0);
      }, 120_000);
      expect(
        read(name)
          .flat()
          .filter((id) => id.startsWith('refused')),
      ).toEqual([]);
    }
  });

  test('two servers that share a stateDir deliver each event once', async () => {
    const { env, read } = await cluster();
    const options = { env: { ...env('web'), ROLE: 'both' } };
    const servers = await Promise.all([1, 2].map(() => startServer('node', [PECAN, 'serve'], options)));
    const ids = Array.from({ length: 200 }, (_, id) => String(id));
    await Promise.all(ids.map((id) => fetch(`${servers[id % 2].url}/save/${id}`, { method: 'POST' })));
    await eventually(() => expect(read('first').length).toBeGreaterThanOrEqual(200), 30_000);
    for (const { child } of servers) child.kill('SIGTERM');
    await Promise.all(servers.map(({ exited }) => exited));
    expect(read('first').flat().sort()).toEqual(ids.sort());
  });
});

test('a command says so when Redis does not answer', async () => {
  const env = { PORT: '0', STATE_DIR: tempFolder(), REDIS: `redis://127.0.0.1:${await freePort()}` };
  const { code, stderr } = await exec(
    'node',
    [PECAN, 'worker', '--failed', 'test/services/fixtures/pecan.config.js'],
    { env },
  );
  expect([code, stderr]).toEqual([1, expect.stringContaining('Redis does not answer')]);
});
