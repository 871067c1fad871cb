import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { scratchFolder, writeFiles } from '../support/files.js';
import { eventually, openRequest } from '../support/http.js';
import { MULTIPART, multipart } from '../support/multipart.js';
import { exec, PECAN, start, startServer } from '../support/processes.js';

// Each piece of work waits for a file of its name, so the test decides when it ends.
const CONFIG = `
import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { context, expose, TransactionHook } from 'express-pecan';

async function work(name) {
  console.log('began ' + name);
  while (!existsSync(name)) await sleep(10);
  console.log('ended ' + name);
}
const db = new TransactionHook({ begin: 'method', start() {}, commit() {}, rollback() {} });
const root = {
  slow: expose(() => work('method')),
  save: expose(async () => { db.afterCommit(() => work('action')); }),
  upload: expose('json', () => context().body.file.size),
  events: expose({ contentType: 'text/event-stream' }, async function* () {
    for (;;) yield { data: await sleep(50, 1, { signal: context().signal }) };
  }),
};
export default {
  server: { port: 0, shutdownTimeout: Number(process.env.DEADLINE ?? 200_000) },
  app: { root, hooks: [db], uploads: { directory: 'spool' } },
  setupApp(app) {
    app.get('/plain', (req, res) => {
      res.writeHead(200, { 'Content-Type': 'text/event-stream' });
      setInterval(() => res.write(':\\n'), 20);
    });
    app.get('/poll', () => console.log('began poll'));
    return sleep(1100).then(() => console.log('set up'));
  },
  plugins: [
    { name: 'ticker', interval: () => '* * * * * *', run: (start, end, { signal }) => (signal.onabort = () => console.log('aborted'), work('cron')) },
    { name: 'worker', handle: () => console.log('began event') },
  ],
  cron: { enable: true },
  notifications: { enable: true },
  teardown: () => sleep(Number(process.env.TEARDOWN ?? 20)).then(() => console.log('torn down')),
};`;

const OWN_SERVER = `
import { hooks } from 'express-pecan';
import { makeApp } from 'express-pecan/app';
import { startPlugins } from 'express-pecan/plugins';
import express from 'express';
import config from './pecan.config.js';

const app = await makeApp(config);
const { hook, stop } = await startPlugins({ config });
const server = express().use(hooks([hook]), app).listen(0, '127.0.0.1', () => console.log('http://127.0.0.1:' + server.address().port));
process.once('SIGTERM', async () => {
  server.close();
  await stop();
  process.exit();
});`;

const UPLOAD = multipart(['name="file"; filename="a"', Buffer.alloc(3_000_000)]);
const eventFiles = (cwd) =>
  readdirSync(join(cwd, '.pecan'), { recursive: true }).filter((name) =>
    /^(outbox|queues).*json$/.test(name),
  );

describe.each([
  ['pecan serve', [PECAN, 'serve']],
  ['startPlugins', ['own.js']],
])('on SIGTERM under %s', (_name, args) => {
  async function busyServer(env = {}) {
    const cwd = scratchFolder({ 'pecan.config.js': CONFIG, 'own.js': OWN_SERVER });
    const server = await startServer('node', args, { cwd, env });
    const { port } = new URL(server.url);
    const head = ['POST /upload', `Content-Type: ${MULTIPART}`, `Content-Length: ${UPLOAD.length}`];
    const upload = await openRequest({ port }, head, UPLOAD.subarray(0, 2_000_000));
    await eventually(() => expect(readdirSync(join(cwd, 'spool'))).toHaveLength(1));
    await server.waitFor(/began cron/);
    return { cwd, server, port, upload };
  }

  test.each(['method', 'action', 'cron'])(
    'all work in hand finishes, nothing new starts, and it exits, when the %s is last',
    async (last) => {
      const { cwd, server, port, upload } = await busyServer();
      for (const [path, name, verb = 'POST'] of [
        ['slow', 'method'],
        ['save', 'action'],
        ['poll', 'poll', 'GET'],
      ]) {
        const client = await openRequest({ port }, `${verb} /${path}`);
        await server.waitFor(new RegExp(`began ${name}`));
        client.destroy();
      }
      const streams = await Promise.all(['events', 'plain'].map((path) => fetch(`${server.url}/${path}`)));
      // As a browser opens one ahead of need.
      await once(
        connect(Number(port), '127.0.0.1').on('error', () => {}),
        'connect',
      );
      const before = server.output();
      expect(before).toMatch(/^set up\n/);

      server.child.kill('SIGTERM');
      await Promise.all(streams.map((stream) => stream.text()));
      upload.write(UPLOAD.subarray(2_000_000));
      expect(String((await once(upload, 'data'))[0])).toMatch(/ 200 .*\r\n3000000$/s);
      for (const name of ['method', 'action', 'cron'].filter((name) => name !== last))
        writeFiles(cwd, { [name]: '' });
      await sleep(1200);
      expect(server.output()).not.toContain('torn down');
      writeFiles(cwd, { [last]: '' });

      const { code, stdout, stderr } = await server.exited;
      const after = stdout.slice(before.length).trim().split('\n');
      expect([code, stderr, after.pop(), after.sort()]).toEqual([
        0,
        '',
        'torn down',
        ['ended action', 'ended cron', 'ended method'],
      ]);
      // The upload's event and the committed write's wait for the next start.
      expect([readdirSync(join(cwd, 'spool')), eventFiles(cwd).length]).toEqual([[], 2]);
    },
  );

  test('a teardown that hangs is given up too', async () => {
    const { server } = await busyServer({ DEADLINE: '200', TEARDOWN: '200000' });
    server.child.kill('SIGTERM');
    expect((await server.exited).stderr).toMatch(/teardown/);
  });

  test('what misses the deadline is aborted and reported, and leaves no temp file', async () => {
    const { cwd, server } = await busyServer({ DEADLINE: '200' });
    server.child.kill('SIGTERM');
    const { stdout, stderr } = await server.exited;
    expect(stdout).toMatch(/aborted\ntorn down\n$/);
    expect(stderr).toMatch(/requests and plugins were still at work after 0.2 s/);
    expect(readdirSync(join(cwd, 'spool'))).toEqual([]);
  });
});

test('under --reload, a signal to the whole group is one signal', async () => {
  const cwd = scratchFolder({ 'pecan.config.js': CONFIG, cron: '' });
  const server = await startServer('node', [PECAN, 'serve', '--reload'], { cwd });
  const answer = fetch(`${server.url}/slow`);
  await server.waitFor(/began method/);
  process.kill(-server.child.pid, 'SIGTERM');
  await sleep(300);
  writeFiles(cwd, { method: '' });
  expect([(await answer).status, (await server.exited).stdout]).toEqual([
    204,
    expect.stringMatching(/torn down/),
  ]);
});

describe('pecan worker --processes', () => {
  const WORKER = `
    import { existsSync } from 'node:fs';
    export default {
      app: { root: {} },
      plugins: [{ name: 'w', handle() {}, enabled: () => !(process.send && existsSync('broken') && process.exit(3)) }],
      teardown: () => console.log('torn down ' + process.pid),
    };`;
  const pidsIn = (text) =>
    [...text.matchAll(/Running the workers w \(PID (\d+)/g)].map(([, pid]) => Number(pid));

  test.each([
    ['the supervisor', (pid) => pid],
    ['the whole group', (pid) => -pid],
  ])('replaces one that dies, and stops all on a signal to %s', async (_target, targetOf) => {
    const supervisor = start('node', [PECAN, 'worker', '--processes', '2'], {
      cwd: scratchFolder({ 'pecan.config.js': WORKER }),
    });
    await eventually(() => expect(pidsIn(supervisor.output())).toHaveLength(2));
    process.kill(pidsIn(supervisor.output())[0], 'SIGKILL');
    await eventually(() => expect(pidsIn(supervisor.output())).toHaveLength(3));
    process.kill(targetOf(supervisor.child.pid), 'SIGTERM');
    const { code, stdout, stderr } = await supervisor.exited;
    expect([code, stderr]).toEqual([0, expect.stringMatching(/^[^\n]*ended by SIGKILL[^\n]*\n$/)]);
    for (const pid of pidsIn(stdout).slice(1)) expect(stdout).toContain(`torn down ${pid}`);
  });

  test('waits longer after each death', async () => {
    const supervisor = start('node', [PECAN, 'worker', '--processes', '1'], {
      cwd: scratchFolder({ 'pecan.config.js': WORKER, broken: '' }),
    });
    await supervisor.waitFor(/code 3.* in 0.5 s[^]* in 1 s[^]* in 2 s/);
    supervisor.child.kill('SIGINT');
    expect((await supervisor.exited).code).toBe(0);
  });

  test.each([
    [['--processes', '0'], /1 to 999/],
    [['--retry', 'unknown'], /No failed event has the id 'unknown'/],
    [['--discard', 'unknown'], /No failed event/],
    [['--forget', 'w'], /is enabled in this config/],
    [['--failed', '--discard', 'a'], /cannot be used with/],
  ])('%j is refused', async (args, message) => {
    const { code, stderr } = await exec('node', [PECAN, 'worker', ...args], {
      cwd: scratchFolder({ 'pecan.config.js': WORKER }),
    });
    expect([code, stderr]).toEqual([1, expect.stringMatching(message)]);
  });

  test('--forget takes a worker off the list, unless it has just been running', async () => {
    const record = (seen) => JSON.stringify({ version: 1, seen });
    const cwd = scratchFolder({
      'pecan.config.js': WORKER,
      '.pecan/workers/old': record(new Date(0)),
      '.pecan/workers/live': record(new Date()),
    });
    const forget = async (name) => (await exec('node', [PECAN, 'worker', '--forget', name], { cwd })).code;
    expect([await forget('old'), await forget('live'), readdirSync(join(cwd, '.pecan/workers'))]).toEqual([
      0,
      1,
      ['live'],
    ]);
  });

  test('--retry may still be followed by the config', async () => {
    const { stdout } = await exec('node', [PECAN, 'worker', '--retry', 'live.js'], {
      cwd: scratchFolder({ 'live.js': WORKER }),
    });
    expect(stdout).toMatch(/^w: 0 event/);
  });
});

test('under --reload, a second signal ends the server too', async () => {
  const cwd = scratchFolder({ 'pecan.config.js': CONFIG, cron: '' });
  const server = await startServer('node', [PECAN, 'serve', '--reload'], { cwd });
  const answer = fetch(`${server.url}/slow`).catch(() => 'cut');
  await server.waitFor(/began method/);
  server.child.kill('SIGTERM');
  await sleep(600);
  server.child.kill('SIGTERM');
  expect(await Promise.race([answer, sleep(10_000, 'still at work', { ref: false })])).toBe('cut');
});

test.each([
  ['succeeds', 'sleep(500)', 0],
  ['fails', "sleep(500).then(() => JSON.parse('!'))", 1],
  ['is given up', 'sleep(200_000)', 1],
])('after a signal, cron --run still tells by its exit code that the run %s', async (_ending, run, code) => {
  const config = `
    import { setTimeout as sleep } from 'node:timers/promises';
    const job = { name: 'job', interval: () => '0 0 * * *', run: () => (console.log('began'), ${run}) };
    export default { app: { root: {} }, server: { shutdownTimeout: 2000 }, plugins: [job] };`;
  const cron = start('node', [PECAN, 'cron', '--run', 'job'], {
    cwd: scratchFolder({ 'pecan.config.js': config }),
  });
  await cron.waitFor(/began/);
  cron.child.kill('SIGTERM');
  expect((await cron.exited).code).toBe(code);
});
