import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Queue, Worker } from 'bullmq';
import { startPlugins } from 'express-pecan/plugins';
import { Cluster, Redis } from 'ioredis';
import { beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { Runtime } from '../../src/plugins/runtime.js';
import {
  backendContract,
  everySecond,
  expectJoined,
  failedOf,
  recorder,
  started,
  writer,
} from '../plugins/contract.js';
import { settingsContract } from '../plugins/settings-contract.js';
import { tempFolder, writeFiles } from '../support/files.js';
import { captureReports, eventually } from '../support/http.js';
import { exec, freePort, PECAN, start, startServer } from '../support/processes.js';
import { startRedis } from './servers.js';

const sample = (path) => readFileSync(new URL(`../plugins/fixtures/v1/${path}`, import.meta.url), 'utf8');

describe('the Redis back end', () => {
  let redis;
  beforeEach(async () => {
    redis = await startRedis();
  });
  const fresh = () => ({ stateDir: tempFolder(), redis: redis.url });

  const connect = (options = {}) => {
    const client = new Redis(redis.url, options);
    onTestFinished(() => client.disconnect());
    return client;
  };

  test('after Redis has lost its data, a worker elsewhere gets the later events, and cron goes on from where it was', async () => {
    const reports = captureReports();
    const [local, remote, windows] = [recorder('local'), recorder('remote'), []];
    await (await started({ ...fresh(), plugins: [remote] })).stop();
    const write = await writer(
      await started({
        ...fresh(),
        plugins: [local, everySecond((start, end) => windows.push([start, end]))],
      }),
    );
    await eventually(async () => expect(await connect().exists('pecan:window:ticker')).toBe(1));
    await eventually(() => expect(windows.length).toBeGreaterThan(1));
    await sleep(300);
    await connect().flushall();
    const count = windows.length;
    await write(1);
    await eventually(() => expect(local.events).toHaveLength(1), 20_000);
    await started({ ...fresh(), plugins: [remote] });
    await eventually(() => expect(remote.events).toHaveLength(1));
    await eventually(() => expect(windows.length).toBeGreaterThan(count));
    expectJoined(windows);
    expect(reports.join()).toMatch(
      /lost its list of workers[^]*lost the window|lost the window[^]*lost its list of workers/,
    );
  });

  test('a window that Redis loses before a new process has run its first tick is put back', async () => {
    const reports = captureReports();
    const stored = sample('cron/ticker.json');
    await connect().set('pecan:window:yearly', stored);
    await started({ ...fresh(), plugins: [{ name: 'yearly', interval: () => '0 0 1 1 *', run() {} }] });
    await sleep(500);
    const client = connect();
    await client.flushall();
    await client.client('KILL', 'TYPE', 'normal');
    await eventually(async () => expect(await client.get('pecan:window:yearly')).toBe(stored));
    expect(reports.join()).toContain("lost the window of 'yearly'");
  });

  settingsContract(fresh);

  backendContract(fresh, async (_store, name) => {
    const [client, counter] = [connect(), `pecan:events-${name}:id`];
    await client.lpush(counter, 'of the wrong type');
    return () => client.del(counter);
  });

  test("version 1's waiting, delayed and failed jobs and its ticks open, and a newer tick is reported", async () => {
    const reports = captureReports();
    const options = { connection: connect(), prefix: 'pecan' };
    const queue = new Queue('events-recorder', options);
    const { event } = JSON.parse(sample('outbox/1700000/000/000-000000001-published.json'));
    const add = (id, more) =>
      queue.add(
        'event',
        { version: 1, event: { ...event, id } },
        {
          attempts: 1,
          backoff: { type: 'exponential', delay: 1000 },
          removeOnComplete: true,
          jobId: `event-${id}`,
          ...more,
        },
      );
    await add('failed');
    const old = new Worker('events-recorder', () => Promise.reject(new Error('old')), {
      ...options,
      connection: connect({ maxRetriesPerRequest: null }),
    });
    await once(old, 'failed');
    await old.close();
    await add('waiting');
    await add('delayed', { delay: 300 });
    const tick = JSON.parse(sample('tick'));
    for (const [name, version] of [
      ['old', tick.version],
      ['newer', 2],
    ])
      await new Queue(`cron-${name}`, options).add(
        name,
        { ...tick, version },
        { jobId: 'run', removeOnComplete: true, removeOnFail: true },
      );

    const [worker, ran] = [recorder(), []];
    const yearly = (name) => ({ name, interval: () => '0 0 1 1 *', run: () => ran.push(name) });
    const store = { ...fresh(), plugins: [worker, yearly('old'), yearly('newer')] };
    await started(store);
    expect(await failedOf(store, 'recorder')).toEqual(['1 old']);
    const runtime = await Runtime.open(store);
    await runtime.backend.queues.retryFailed('recorder').finally(() => runtime.stop());
    await eventually(() =>
      expect(worker.events.toSorted((a, b) => a.id.localeCompare(b.id))).toEqual(
        ['delayed', 'failed', 'waiting'].map((id) => ({ ...event, id })),
      ),
    );
    await eventually(() =>
      expect([ran, reports]).toEqual([['old'], [expect.stringMatching(/'newer'.*version 2/s)]]),
    );
  });

  test('an ioredis client is used, and stays open', async () => {
    const [client, worker] = [connect({ db: 3 }), recorder()];
    const running = await started({ stateDir: tempFolder(), redis: client, plugins: [worker] });
    await (
      await writer(running)
    )(1);
    await eventually(() => expect(worker.events).toHaveLength(1));
    await running.stop();
    expect(await client.hkeys('pecan:workers')).toEqual(['recorder']);
  });

  test.each([
    [() => new Cluster([redis.url], { lazyConnect: true }), /is a Redis Cluster/],
    [() => connect({ keyPrefix: 'a:' }), /keyPrefix/],
    [() => ({ sendCommand() {}, duplicate() {} }), /another library/],
    [() => ({ connection: { port: 1 } }), /has 'connection'/],
  ])('what cannot be used is refused by name (%#)', async (make, message) => {
    await expect(startPlugins({ stateDir: tempFolder(), redis: make() })).rejects.toThrow(message);
  });

  test("a Cluster's address is reported by name", async () => {
    const reports = captureReports();
    const node = await startRedis('--cluster-enabled', 'yes', '--cluster-port', await freePort());
    await started({ stateDir: tempFolder(), redis: node.url, config: { notifications: { enable: false } } });
    await eventually(() => expect(reports.join()).toMatch(/leads to a Redis Cluster/));
  });

  test('what format version 1 stored still opens, and a newer window is reported and kept', async () => {
    const reports = captureReports();
    const client = connect();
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
    await Promise.all([
      mischief().finally(() => {
        enough = true;
      }),
      ...Array.from({ length: 8 }, client),
    ]);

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

  test('an event that kills its process fails after its attempts, and the server then stays up', async () => {
    const { env, read } = await cluster();
    const options = { env: { ...env('web'), ROLE: 'both', ATTEMPTS: '2' } };
    const first = await startServer('node', [PECAN, 'serve'], options);
    await fetch(`${first.url}/save/poison`, { method: 'POST' }).catch(() => {});
    await first.exited;
    await start('node', [PECAN, 'serve'], options).exited;
    const third = await startServer('node', [PECAN, 'serve'], options);
    await third.waitFor(/'first' gave up/);
    await fetch(`${third.url}/save/next`, { method: 'POST' });
    await eventually(() => expect(read('first')).toEqual([['next']]));
    expect(read('poisoned')).toHaveLength(2);
    expect((await exec('node', [PECAN, 'worker', '--failed'], options)).stdout).toMatch(
      /first .*poison +The process ended/,
    );

    // A retry has its attempts afresh.
    await exec('node', [PECAN, 'worker', '--retry'], options);
    await third.exited;
    expect(read('poisoned')).toHaveLength(3);
  });

  test('a backlog of 200 events of 1 MB drains in a heap of 128 MB', async () => {
    const { env, read } = await cluster();
    const options = { env: { ...env('web'), ROLE: 'both' } };
    const stored = JSON.parse(sample('outbox/1700000/000/000-000000001-published.json'));
    for (let id = 100; id < 300; id++) {
      const event = { ...stored.event, id: `e${id}`, resourceAfter: 'x'.repeat(2 ** 20) };
      writeFiles(options.env.STATE_DIR, {
        [`outbox/1700000/000/${id}-000000001-e${id}.json`]: JSON.stringify({ ...stored, event }),
      });
    }
    start('node', ['--max-old-space-size=128', PECAN, 'worker'], options);
    await eventually(() => expect([read('first').length, read('second').length]).toEqual([200, 200]), 90_000);
  });

  test('containers with one hostname, and one process id, never run a plugin at once', async () => {
    const { env, read } = await cluster();
    const options = { env: { ...env('web'), RUN_MS: '1500' } };
    for (let count = 0; count < 2; count++)
      start('node', ['-r', './test/services/fixtures/container.cjs', PECAN, 'cron'], options);
    await eventually(() => expect(read('windows').length).toBeGreaterThan(3), 30_000);
    expectJoined(read('windows'));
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
