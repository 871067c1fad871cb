import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { succeed } from '../support/processes.js';

// A name here is a promise: it may be added to, and never taken away.
const SUBPATHS = {
  router:
    'RestController SecureController abort context expose fromExpress identity invalid isHttpError mountAt overrideTemplate passOn pecanRouter redirect render secure unlocked when',
  hooks:
    'PecanHook TransactionHook abort afterCommit afterRollback context hooks isHttpError onReport redirect transactional transactionsFor',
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
  plugins: 'CronPlugin EventWorker PreferencesPlugin emit startPlugins',
};
const ROOT_NAMES = [...new Set(`${Object.values(SUBPATHS).join(' ')} createServer signature`.split(' '))]
  .sort()
  .join(' ');
const HEAVY = {
  nunjucks: ['', 'router', 'openapi', 'app', 'testing', 'plugins'],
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
    if (subpath === '') expect(loaded.join()).toMatch(/nunjucks.*busboy|busboy.*nunjucks/);
  },
);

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
