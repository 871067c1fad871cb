import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { get } from 'node:https';
import { join } from 'node:path';
import express from 'express';
import { context, createServer, expose } from 'express-pecan';
import { conf, defineConfig, loadConfig, makeApp } from 'express-pecan/app';
import { loadTestApp, rendered } from 'express-pecan/testing';
import { describe, expect, test } from 'vitest';
import { tempFolder } from '../support/files.js';
import { listen, thrownBy } from '../support/http.js';

function shop(extra = {}) {
  const folder = tempFolder({
    'public/a.css': 'css',
    'public/docs/index.html': 'file',
    'templates/page.html': '{{ text }}',
  });
  const root = {
    docs: { index: expose('page.html', () => ({ text: `${conf().shopName} ${context().req.user}` })) },
    missing: expose('page.html', () => ({ text: 'no such page' })),
    upload: expose(() => context().body.file.text()),
  };
  const app = {
    root,
    staticRoot: join(folder, 'public'),
    templatePath: join(folder, 'templates'),
    errors: { 404: '/missing' },
    uploads: { limits: { fileSize: 5 } },
  };
  const setupApp = async (host) =>
    host.use((req, _res, next) => {
      req.user = 'Ann';
      next();
    });
  return defineConfig({ app, setupApp, requestViewer: { terminal: false }, shopName: 'Corner', ...extra });
}

test('makeApp assembles what the config asks for', async () => {
  const app = await listen(await makeApp(shop()));
  await app.get('/a.css').expect(200, 'css');
  await app.get('/docs/').expect(200, 'Corner Ann').expect('X-Pecan-path', '/docs/');
  await app.get('/unknown').expect(404, 'no such page');
  await app.post('/upload').attach('file', Buffer.from('small'), 'a').expect(200, 'small');
  await app.post('/upload').attach('file', Buffer.from('too large'), 'a').expect(413);
});

test("conf() is the config of the request's own app", async () => {
  const first = await listen(await makeApp(shop()));
  await makeApp(shop({ shopName: 'Second' }));
  await first.get('/docs/').expect('Corner Ann');
  expect(conf().shopName).toBe('Second');
});

test("paths are relative to the config's file, whether it is loaded or imported", async () => {
  const folder = tempFolder({
    'pecan.config.mjs': "export default { app: { root: {}, staticRoot: 'www' } };",
  });
  expect(await loadConfig(join(folder, 'pecan.config.mjs'))).toMatchObject({
    server: { host: '127.0.0.1', port: 8080 },
    app: { staticRoot: join(folder, 'www'), templatePath: join(folder, 'templates') },
    stateDir: join(folder, '.pecan'),
  });
  await (
    await listen(await makeApp({ ...defineConfig({ app: { root: {}, staticRoot: '.' } }) }))
  )
    .get('/app.test.ts')
    .expect(200);
});

test.each([
  [{ app: { root: {}, static_root: 'x' } }, /unknown option 'static_root'. Did you mean 'staticRoot'/],
  [{ app: {} }, /app\.root/],
  [{ app: { root: {} }, server: { port: '80' } }, /server: 'port'/],
  [{ root: {} }, /not a config/],
])('%j is refused', async (config, message) => {
  await expect(makeApp(config)).rejects.toThrow(message);
});

test("rendered gives each response's template and variables, an error page's too", async () => {
  const app = await listen(await loadTestApp(shop()));
  const responses = await Promise.all([app.get('/docs/'), app.get('/unknown')]);
  expect(responses.map(rendered)).toEqual([
    { template: 'page.html', namespace: { text: 'Corner Ann' } },
    { template: 'page.html', namespace: { text: 'no such page' } },
  ]);
  expect(thrownBy(() => rendered({ headers: {} })).code).toBe('PECAN_INVALID_OPTION');
});

describe('createServer', () => {
  test("requests and responses are born with the app's prototypes, and options pass through", async () => {
    const app = express().use((_req, res) => res.send('ok'));
    const born = [];
    const client = await listen(app, () =>
      createServer(app, { maxHeaderSize: 1000 }).prependListener('request', (req, res) =>
        born.push(Object.getPrototypeOf(req) === app.request, Object.getPrototypeOf(res) === app.response),
      ),
    );
    await client.get('/').expect(200, 'ok');
    await client.get('/').set('X-Long', 'x'.repeat(2000)).expect(431);
    expect(born).toEqual([true, true]);
  });

  test('a key makes it HTTPS', async () => {
    const cwd = tempFolder();
    execFileSync(
      'openssl',
      'req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=localhost -addext subjectAltName=IP:127.0.0.1'.split(
        ' ',
      ),
      { cwd, stdio: 'ignore' },
    );
    const [key, cert] = ['key', 'cert'].map((name) => readFileSync(join(cwd, name)));
    const { port } = await listen(
      express().use((req, res) => res.send(req.protocol)),
      (app) => createServer(app, { key, cert }),
    );
    const [response] = await once(get({ host: '127.0.0.1', port, ca: cert }), 'response');
    expect(String(await response.toArray())).toBe('https');
  });
});

test('loadTestApp runs setup first, and makeApp does not', async () => {
  const log = [];
  const config = {
    app: { root: {} },
    setup: async () => log.push(await 'setup'),
    setupApp: () => log.push('app'),
  };
  await loadTestApp(config);
  await makeApp(config);
  expect(log).toEqual(['setup', 'app', 'app']);
});
