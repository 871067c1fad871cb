import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { succeed } from '../support/processes.js';

// A name here is a promise: it may be added to, and never taken away.
const SUBPATHS = {
  router:
    'RestController SecureController abort context expose fromExpress identity invalid isHttpError mountAt overrideTemplate passOn pecanRouter redirect render secure unlocked when',
  hooks:
    'PecanHook TransactionHook abort afterCommit afterRollback context hooks idempotency isHttpError onReport redirect transactional transactionsFor',
  'error-documents': 'context errorDocuments isErrorPage',
  'request-viewer': 'RequestViewerHook requestViewer',
  uploads: 'UploadedFile uploads',
  json: 'encodeJson jsonify',
  'content-type': 'requireContentType',
};
const APART = {
  openapi: 'openApi',
  app: 'conf defineConfig isShuttingDown loadConfig makeApp',
  testing: 'loadTestApp recordEvents rendered testEvent withContext',
  tracing: 'tracing',
  plugins: 'CronPlugin EventWorker PreferencesPlugin defineCron defineWorker emit startPlugins',
};
const ROOT_NAMES = [...new Set(`${Object.values(SUBPATHS).join(' ')} createServer signature`.split(' '))]
  .sort()
  .join(' ');
const HEAVY = {
  nunjucks: [],
  busboy: ['', 'uploads', 'app', 'testing'],
  'body-parser': ['', 'router', 'openapi', 'app', 'testing', 'plugins'],
  bullmq: [],
  parse5: [],
  commander: [],
};

test.each(Object.entries({ '': ROOT_NAMES, ...SUBPATHS, ...APART }))(
  "'%s' exports its names and loads only what it needs",
  async (subpath, names) => {
    const program = `const own = require('express-pecan${subpath && `/${subpath}`}'); console.log(JSON.stringify([Object.keys(own), Object.keys(require.cache)]))`;
    const [exported, loaded] = JSON.parse(await succeed('node', ['--input-type=commonjs', '-e', program]));
    expect(exported.sort().join(' ')).toBe(names);
    for (const [dependency, allowed] of Object.entries(HEAVY)) {
      if (!allowed.includes(subpath))
        expect(loaded.filter((file) => file.includes(`node_modules/${dependency}/`))).toEqual([]);
    }
    if (subpath === '') expect(loaded.join()).toMatch(/busboy/);
  },
);

test('a JSON API does not load Nunjucks, and the first page does', async () => {
  const program = `
    const { expose, pecanRouter } = require('express-pecan');
    const isLoaded = () => Object.keys(require.cache).some((file) => file.includes('node_modules/nunjucks/'));
    const root = { data: expose('json', () => ({})), page: expose('page.html', () => ({})) };
    const app = require('express')().set('env', 'test').use(pecanRouter(root, { strict: true }));
    const server = app.listen(0, '127.0.0.1', async () => {
      for (const path of ['data', 'page']) {
        await fetch('http://127.0.0.1:' + server.address().port + '/' + path);
        console.log(isLoaded());
      }
      process.exit();
    });`;
  expect((await succeed('node', ['--input-type=commonjs', '-e', program])).trim()).toBe('false\ntrue');
});

test('the exports map holds nothing else', () => {
  const { exports } = JSON.parse(readFileSync('package.json', 'utf8'));
  expect(Object.keys(exports)).toEqual([
    '.',
    ...Object.keys({ ...SUBPATHS, ...APART }).map((name) => `./${name}`),
    './package.json',
  ]);
});

test("loading the package leaves the host's strings as fast as they were", async () => {
  const program = "require('express-pecan'); console.log(%HasFastProperties(String.prototype))";
  const printed = await succeed('node', ['--allow-natives-syntax', '--input-type=commonjs', '-e', program]);
  expect(printed.trim()).toBe('true');
});
