// The commands as an operator meets them.
import { execFileSync } from 'node:child_process';
import { chmodSync, chownSync, existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratchFolder } from '../support/files.js';
import { eventually } from '../support/http.js';
import { exec, PECAN, start, startServer, succeed } from '../support/processes.js';

const CONFIG = `
import { expose } from 'express-pecan';
import { isShuttingDown } from 'express-pecan/app';
let isConnected = false;
export default {
  server: { port: 0, ...JSON.parse(process.env.SERVER ?? '{}') },
  app: { root: { save: expose(() => 'ok'), ready: expose('json', () => !isShuttingDown()), hang: expose(() => new Promise(() => console.log('hanging'))) } },
  async setup() { await null; isConnected = true; console.error('setup'); },
  setupApp() { console.error('setupApp ' + isConnected); },
  teardown() { console.error('teardown'); },
  notifications: { enable: true, workers: false },
  plugins: [
    { name: 'mail', enabled: () => isConnected, handle: () => console.log('handled ' + isConnected) },
    { name: 'nightly', interval: () => '0 0 1 1 *', run() {} },
  ],
  commands: [{ name: 'own', run: () => console.log(isConnected) }],
};`;
const project = () => scratchFolder({ 'pecan.config.js': CONFIG });
const serve = (cwd, server = {}) =>
  startServer('node', [PECAN, 'serve'], { cwd, env: { SERVER: JSON.stringify(server) } });
const stop = ({ child, exited }) => {
  child.kill('SIGTERM');
  return exited;
};
const isRoot = process.getuid() === 0;
const nobody = () => Number(execFileSync('id', ['-u', 'nobody']));

test.each([
  'routes',
  'openapi',
  'explain GET /save',
  'shell',
  'own',
  'cron --list',
  'cron --run nightly',
  'worker --failed',
])('setup runs first under pecan %s, and teardown last', async (command) => {
  const { code, stderr } = await exec('node', [PECAN, ...command.split(' ')], { cwd: project() });
  expect([code, stderr.match(/^(setup|teardown)$/gm), stderr]).toEqual([
    0,
    ['setup', 'teardown'],
    expect.stringMatching(/^setup\n[^]*teardown\n$/),
  ]);
});

test('a worker has what setup opened, and --status shows what waits for it', async () => {
  const cwd = project();
  const server = await serve(cwd);
  await fetch(`${server.url}/save`, { method: 'POST' });
  expect(await stop(server)).toMatchObject({ code: 0, stderr: 'setup\nsetupApp true\nteardown\n' });
  const status = (...flags) => succeed('node', [PECAN, 'worker', '--status', ...flags], { cwd });
  expect(JSON.parse(await status('--json'))).toEqual([
    { worker: 'mail', waiting: 1, oldestSeconds: expect.any(Number), failed: 0 },
  ]);
  expect(await status()).toMatch(/^WORKER +WAITING +OLDEST +FAILED\nmail +1 +\d+ s +0\n$/);

  const worker = start('node', [PECAN, 'worker'], { cwd });
  await worker.waitFor(/handled true/);
  await stop(worker);
  expect(JSON.parse(await status('--json'))).toEqual([
    { worker: 'mail', waiting: 0, oldestSeconds: null, failed: 0 },
  ]);
});

test.each([
  [{}, 'timeout=65'],
  [{ keepAliveTimeout: 120_000, headersTimeout: 10_000, requestTimeout: 20_000 }, 'timeout=120'],
  [{ requestTimeout: 20_000 }, 'timeout=65'],
])('with the settings %j, idle connections are kept for %s', async (settings, header) => {
  const { url } = await serve(project(), settings);
  expect((await fetch(`${url}/ready`)).headers.get('keep-alive')).toBe(header);
});

test('during drainDelay it serves on, says that it is shutting down, and lets go of connections', async () => {
  const server = await serve(project(), { drainDelay: 100_000 });
  const ready = () => fetch(`${server.url}/ready`);
  expect(await (await ready()).json()).toBe(true);
  server.child.kill('SIGTERM');
  await eventually(async () => expect(await (await ready()).json()).toBe(false));
  expect((await ready()).headers.get('connection')).toBe('close');
});

test('a missed deadline is exit code 1', async () => {
  const server = await serve(project(), { shutdownTimeout: 100 });
  fetch(`${server.url}/hang`).catch(() => {});
  await server.waitFor(/hanging/);
  expect(await stop(server)).toMatchObject({ code: 1, stderr: expect.stringContaining('given up') });
});

test.runIf(isRoot).each(['worker --retry', 'cron --run nightly'])(
  "pecan %s is refused in another user's folder",
  async (command) => {
    const cwd = project();
    mkdirSync(join(cwd, '.pecan'));
    chownSync(join(cwd, '.pecan'), nobody(), 0);
    const { code, stderr } = await exec('node', [PECAN, ...command.split(' ')], { cwd });
    expect([code, stderr, existsSync(join(cwd, '.pecan/tmp'))]).toEqual([
      1,
      expect.stringMatching(/belongs to nobody.*sudo -u nobody/),
      false,
    ]);
    await succeed('node', [PECAN, 'worker', '--status'], { cwd });
  },
);

test.each(['serve', 'cron'])(
  'a stateDir that has its folders, and cannot be written, stops pecan %s',
  async (command) => {
    const cwd = project();
    chmodSync(cwd, 0o755);
    for (const folder of ['tmp', 'outbox', 'cron'])
      mkdirSync(join(cwd, '.pecan', folder), { recursive: true });
    chmodSync(join(cwd, '.pecan/tmp'), 0o555);
    // Root may write anywhere.
    const run = start('node', [PECAN, command], { cwd, uid: isRoot ? nobody() : undefined });
    await run.waitFor(/cannot be written|Serving|Running/);
    expect(run.output()).toMatch(/\.pecan.* cannot be written/);
    expect((await run.exited).code).toBe(1);
  },
);

test('--reload does not wait out drainDelay', async () => {
  const env = { SERVER: '{ "drainDelay": 600000 }' };
  const server = await startServer('node', [PECAN, 'serve', '--reload'], { cwd: project(), env });
  expect((await stop(server)).stderr).toContain('teardown');
});

test('with notifications off, a plain route that emits is warned of, and served', async () => {
  const config = `import { emit } from 'express-pecan/plugins';
    export default { server: { port: 0 }, app: { root: {} }, setupApp: (app) => app.get('/', (req, res) => res.send(emit('seen'))) };`;
  const server = await serve(scratchFolder({ 'pecan.config.js': config }));
  expect((await fetch(server.url)).status).toBe(200);
  await server.waitFor(/"seen" goes nowhere/);
});
