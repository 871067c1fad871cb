import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { ROOT, scratchFolder, tempFolder, writeFiles } from '../support/files.js';
import { appOf, eventually, listen, openRequest } from '../support/http.js';
import { exec, freePort, PECAN, start, startServer, succeed } from '../support/processes.js';

const CONFIG = `
import { context, expose, PecanHook, RestController, secure } from 'express-pecan';
import { defineConfig } from 'express-pecan/app';
import wget from '${ROOT}examples/heartbeat-plugin/commands.js';
import { greeting } from './greeting.js';

const ran = () => console.log('THE METHOD RAN');
const hasKey = () => context().req.get('X-Key') === 'yes';
class Audit extends PecanHook {}
class Books extends RestController {
  @expose('json', { args: ['authorId', 'id'] }) getOne() { ran(); }
  @secure(hasKey) @expose('json', { args: ['authorId', 'id'] }) delete() { ran(); }
}
class Authors extends RestController {
  __hooks__ = [new Audit()];
  books = new Books();
  @expose('json') getOne(id: string) { ran(); }
}
class Root {
  authors = new Authors();
  @expose('page.html') index() { return { greeting }; }
  @expose() async slow() {
    console.log('slow began');
    await new Promise((done) => process.once('SIGTERM', () => setTimeout(done, 200)));
    return 'slow done';
  }
}
// An open handle, like a database pool's, must not keep a command from ending.
setInterval(() => {}, 1000);
export default defineConfig({ server: { port: 0 }, app: { root: new Root(), templateVars: { mark: '!' } }, commands: [wget] });
`;

const project = (files = {}) =>
  scratchFolder({
    'pecan.config.ts': CONFIG,
    'greeting.ts': "export const greeting = 'Hello';",
    'templates/page.html': '{{ greeting }}{{ mark }}',
    ...files,
  });
const pecan = (cwd, ...args) => succeed('node', [PECAN, ...args], { cwd });
const textAt = async (url) => (await fetch(url)).text();

describe('serve', () => {
  test('prints its PID and URL, and on SIGTERM finishes requests in flight', async () => {
    const server = await startServer('node', [PECAN, 'serve'], { cwd: project() });
    expect(server.output()).toContain(`PID ${server.child.pid}`);
    const idle = await openRequest({ port: new URL(server.url).port }, 'GET /');
    await once(idle, 'data');
    const slow = textAt(`${server.url}/slow`);
    await server.waitFor(/slow began/);
    server.child.kill('SIGTERM');
    expect(await slow).toBe('slow done');
    expect((await server.exited).code).toBe(0);
  });

  test('--reload follows code, templates and the config, and outlives a syntax error', async () => {
    const cwd = project();
    const server = await startServer('node', [PECAN, 'serve', '--reload', '--port', await freePort()], {
      cwd,
    });
    const edit = (files, text) => {
      writeFiles(cwd, files);
      return eventually(async () => expect(await textAt(server.url)).toBe(text), 60_000);
    };
    await edit({ 'greeting.ts': "export const greeting = 'Hi';" }, 'Hi!');
    await edit({ 'templates/page.html': '{{ greeting }} there{{ mark }}' }, 'Hi there!');
    await edit({ 'pecan.config.ts': CONFIG.replace("'!'", "'?'") }, 'Hi there?');
    writeFiles(cwd, { 'greeting.ts': 'export const = ;' });
    await server.waitFor(/greeting\.ts:1[^]*Waiting for a change/);
    await edit({ 'greeting.ts': "export const greeting = 'Back';" }, 'Back there?');
    server.child.kill('SIGTERM');
    expect((await server.exited).code).toBe(0);
    await expect(fetch(server.url)).rejects.toThrow();
  });
});

test('routes shows each URL with its checks and hooks', async () => {
  const cwd = project();
  expect(
    (await pecan(cwd, 'routes'))
      .trim()
      .split('\n')
      .map((line) => line.split(/ {2,}/).join('|')),
  ).toEqual([
    'METHOD|URL|HANDLER|TYPES|CHECKS|HOOKS',
    '*|/|Root.index|text/html|unguarded|-',
    'GET|/authors/{authorId}/books/{id}|Books.getOne|application/json|unguarded|Audit',
    'DELETE|/authors/{authorId}/books/{id}|Books.delete|application/json|hasKey|Audit',
    'GET|/authors/{id}|Authors.getOne|application/json|unguarded|Audit',
    '*|/slow|Root.slow|text/html|unguarded|-',
  ]);
  expect(JSON.parse(await pecan(cwd, 'routes', '--json'))[2]).toMatchObject({
    method: 'DELETE',
    checks: ['hasKey'],
  });
});

test.each([
  [
    ['GET', '/authors/1/books/x/y'],
    /at books \(Books\) with "x\/y" left\n.*no method of Books takes the ids "1", "x", "y", of which its parents have 1. Books.getOne takes at most 2.*\nNo match/s,
  ],
  [['get', '/authors/1/books/2.json'], /Match: Books\.getOne\("1", "2"\) would answer in application\/json/],
  [['PUT', '/authors/1'], /405: this URL allows GET, HEAD, OPTIONS/],
  [['DELETE', '/authors/1/books/2'], /check hasKey: refused\nStopped with 401/],
  [['DELETE', '/authors/1/books/2', '-H', 'X-Key: yes'], /check hasKey: passed\nMatch/],
])('explain %j says where dispatch stopped, and runs no method', async (args, verdict) => {
  const output = await pecan(project(), 'explain', ...args);
  expect(output).toMatch(verdict);
  expect(output).not.toContain('THE METHOD RAN');
});

test('routes and explain know of __use__, and routes lists the warnings', async () => {
  const cwd = scratchFolder({
    'pecan.config.mjs': `
      import { expose } from 'express-pecan';
      const needsKey = (req, res, next) => (req.get('X-Key') ? next() : res.sendStatus(403));
      const show = expose('json', { args: ['id'], methods: ['GET'] }, () => {});
      export default { app: { passUnknownMethods: true, root: { use: [needsKey], admin: { __use__: [needsKey], show } } } };`,
  });
  const { stdout, stderr } = await exec('node', [PECAN, 'routes'], { cwd });
  expect(stdout).toMatch(/GET +\/admin\/show\/\{id\} .* Controller\.__use__/);
  expect(stderr).toMatch(/^pecan: warning: Controller\.use .*\[PECAN_NO_EFFECT\]\n$/);
  const explain = (method, ...rest) => pecan(cwd, 'explain', method, '/admin/show/1.json', ...rest);
  expect(await explain('GET')).toMatch(/running Controller\.__use__\nStopped: .* 403 Forbidden/);
  expect(await explain('GET', '-H', 'X-Key: 1')).toContain('Its route is /admin/show/:id.');
  expect(await explain('PUT', '-H', 'X-Key: 1')).toContain('Passed on');
});

test('openapi prints the document', async () => {
  expect(
    JSON.parse(await pecan(project(), 'openapi', '--title', 'Shop', '--base-path', '/v1')),
  ).toMatchObject({ info: { title: 'Shop' }, paths: { '/v1/authors/{id}': {} } });
});

test('openapi warns of numbered ids, unless the config makes ids from paths', async () => {
  const config = (options) => `
    import { expose } from 'express-pecan';
    const version = () => ({ ping: expose(() => 'pong') });
    export default { app: { root: { v1: version(), v2: version() }, strict: true, ${options} } };`;
  const run = (options) =>
    exec('node', [PECAN, 'openapi'], { cwd: scratchFolder({ 'pecan.config.ts': config(options) }) });
  expect((await run('')).stderr).toContain('numbered ids: Controller_ping_2');
  expect(await run("operationIds: 'path'")).toMatchObject({
    stderr: '',
    stdout: expect.stringContaining('getV2Ping'),
  });
});

test('shell takes piped input, and ends with it', async () => {
  const output = await succeed('node', [PECAN, 'shell'], {
    cwd: project(),
    input: "(await app.get('/')).text + conf.server.host + typeof expressApp.use\n",
  });
  expect(output).toContain("'Hello!127.0.0.1function'");
});

test("the config's commands run, and show in the help", async () => {
  const cwd = project();
  expect(await pecan(cwd, 'wget', '/')).toBe('Hello!\n');
  expect(await pecan(ROOT, 'wget', join(cwd, 'pecan.config.ts'), '/')).toBe('Hello!\n');
  expect(
    await succeed('node', [PECAN, '-h'], { env: { PECAN_CONFIG: join(cwd, 'pecan.config.ts') } }),
  ).toMatch(/wget \[options\] <path> +print the body/);
  expect(await pecan(tempFolder(), '-h')).toContain('serve');
});

test.each([
  ['no config', () => [tempFolder(), 'serve'], /No pecan\.config/],
  ['a missing config', () => [ROOT, 'serve', 'absent.ts'], /absent\.ts does not exist/],
  ['a directory as the config', () => [ROOT, 'serve', 'examples'], /is a directory/],
  [
    'a misspelt app key',
    () => [project({ 'pecan.config.ts': 'export default { app: { root: {}, staticRot: "x" } };' }), 'serve'],
    /Did you mean 'staticRoot'/,
  ],
  [
    'a config that throws',
    () => [project({ 'greeting.ts': 'export const greeting = null.x;' }), 'routes'],
    /Cannot load.*greeting\.ts:1/,
  ],
  [
    'TypeScript without tsx',
    () => [tempFolder({ 'pecan.config.ts': '' }), 'serve'],
    /npm install --save-dev tsx/,
  ],
  [
    'a port in use',
    async () => [project(), 'serve', '--port', (await listen(appOf())).port],
    /already in use/,
  ],
  ['a bad port', () => [ROOT, 'serve', '--port', 'http'], /0 to 65535/],
  ['an unknown command', () => [tempFolder(), 'zzz'], /unknown command/],
  ['no name and no terminal', () => [tempFolder(), 'create'], /Give a name/],
  ['a folder that exists', () => [tempFolder({ 'shop/keep.txt': '' }), 'create', 'shop'], /already exists/],
])('%s gives one clear line and a failure', async (_name, arrange, message) => {
  const [cwd, ...args] = await arrange();
  const { code, stdout, stderr } = await exec('node', [PECAN, ...args], { cwd });
  expect({ code, stdout, lines: stderr.trimEnd().split('\n') }).toEqual({
    code: 1,
    stdout: '',
    lines: [expect.stringMatching(message)],
  });
});

describe('cron and worker', () => {
  const PLUGINS = `
    import { existsSync } from 'node:fs';
    import { expose } from 'express-pecan';
    const work = (what) => { if (existsSync('broken')) throw new Error('still\\nbroken'); console.log('did', what); };
    export default {
      server: { port: 0 },
      app: { root: { save: expose(() => 'ok') } },
      notifications: { enable: true, workers: false, attempts: 2, backoff: 1 },
      plugins: [{ name: 'tidy', timezone: 'UTC', interval: () => '0 3 * * *', run: () => work('tidy') }, { name: 'mailer', handle: (event) => work(event.path) }],
    };`;

  test('a cron plugin can be listed and run', async () => {
    const cwd = scratchFolder({ 'pecan.config.js': PLUGINS });
    expect(await pecan(cwd, 'cron', '--list')).toMatch(/tidy +0 3 \* \* \* +UTC +never +\S+T03:00/);
    expect(await pecan(cwd, 'cron', '--run', 'tidy')).toContain('did tidy');
    expect(await pecan(cwd, 'cron', '--list')).not.toContain('never');
    expect(
      (await exec('node', [PECAN, 'cron', '--run', 'tidy'], { cwd: writeFiles(cwd, { broken: '' }) })).code,
    ).toBe(1);
    expect((await exec('node', [PECAN, 'cron', '--run', 'nope'], { cwd })).stderr).toMatch(/There are: tidy/);
  });

  test('a failed event is listed, and can be retried while the worker runs', async () => {
    const cwd = scratchFolder({ 'pecan.config.js': PLUGINS, broken: '' });
    const server = await startServer('node', [PECAN, 'serve'], { cwd });
    const worker = start('node', [PECAN, 'worker'], { cwd });
    await fetch(`${server.url}/save`, { method: 'POST' });
    await worker.waitFor(/gave up/);
    expect(await pecan(cwd, 'worker', '--failed')).toMatch(/mailer .* POST \/save +still broken\n$/);
    rmSync(join(cwd, 'broken'));
    expect(await pecan(cwd, 'worker', '--retry')).toContain('mailer: 1 event');
    await worker.waitFor(/did \/save/);
    expect(await pecan(cwd, 'worker', '--failed')).toContain('No events');
    expect(server.output()).not.toContain('did');
  });
});
