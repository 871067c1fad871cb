// The projects that `pecan create` makes, on PGlite, on PostgreSQL and through PgBouncer. This needs the npm registry.
import { cpSync, existsSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { openPage, photograph, startPostgres } from '../services/servers.js';
import { tempFolder, writeFiles } from '../support/files.js';
import { eventually } from '../support/http.js';
import { launchPgBouncer } from '../support/pgbouncer.js';
import { exec, PECAN, start, startServer, succeed } from '../support/processes.js';
import { tryDocsPage, tryDocument } from './rest-api.js';

// The projects must not take these tests' runner for their own.
delete process.env.VITEST;

const PASSED = /pass [45]\n.*fail 0\n/;
const NO_WARNING = /warning|express-pecan: |"level":[456]0/i;

async function tryForm(url) {
  const page = await openPage({ viewport: { width: 900, height: 620 } });
  expect((await page.goto(url)).headers()).toHaveProperty('content-security-policy');
  await page.getByLabel('Leave a note').fill('First <note>');
  await page.click('button');
  expect([await page.textContent('.flash'), await page.textContent('li')]).toEqual([
    'Your note is saved.',
    'First <note>',
  ]);

  await page.click('button');
  const [message, field] = [page.locator('.error-message'), page.locator('[aria-invalid]')];
  expect(await message.textContent()).toBe('Write something first.');
  const [messageBox, fieldBox] = [await message.boundingBox(), await field.boundingBox()];
  expect(messageBox.y).toBeGreaterThanOrEqual(fieldBox.y + fieldBox.height);
  await photograph(page, 'scaffold');
}

function copyOf(project) {
  const cwd = tempFolder();
  cpSync(project, cwd, { recursive: true, filter: (path) => !/node_modules|\.pecan/.test(path) });
  symlinkSync(join(project, 'node_modules'), join(cwd, 'node_modules'));
  return cwd;
}

const FAULTS = `
import { sql } from 'drizzle-orm';
import { expose } from 'express-pecan';
import { db } from '../model/database.js';
import { Text } from '../model/fields.js';

export const faults = {
  pdf: expose({ contentType: 'application/pdf' }, () => Promise.reject(new Error('no ink'))),
  sdk: expose(() => Promise.reject(Object.assign(new Error('bad key'), { statusCode: 401 }))),
  query: expose(() => db.current().execute(sql\`select \${'secret\\nline'}::int\`)),
  lines: expose('json', () => Text.max(3).parse('a\\r\\nb')),
};`;

/** Adds routes that fail, and reads what the client and the log are told. */
async function tryFaults(project, bin, template) {
  const cwd = copyOf(project);
  const root = readFileSync(join(cwd, 'controllers/root.ts'), 'utf8').replace(
    'class Root {',
    '$& faults = faults;',
  );
  writeFiles(cwd, {
    'controllers/faults.ts': FAULTS,
    'controllers/root.ts': `import { faults } from './faults.js';\n${root}`,
  });
  const env = { NODE_ENV: 'production', SESSION_SECRET: 'x'.repeat(32) };
  const { url, output, child } = await startServer(bin, ['serve'], { cwd, env });
  expect((await fetch(`${url}/ready`)).status).toBe(200);
  expect(await (await fetch(`${url}/faults/lines`)).json()).toBe('a\nb');
  for (const path of ['pdf', 'sdk', 'query']) {
    const { status, headers } = await fetch(`${url}/faults/${path}`);
    expect([status, /json/.test(headers.get('content-type'))]).toEqual([500, template === 'rest-api']);
    await eventually(() =>
      expect(output()).toMatch(new RegExp(`"level":50.*${headers.get('x-request-id')}`)),
    );
  }
  expect(output()).toContain('select $1::int');
  expect(output()).not.toContain('secret');
  if (template === 'base') {
    const body = new FormData();
    body.set('text', 'ж'.repeat(100_000));
    expect((await fetch(url, { method: 'POST', body })).status).toBe(413);
  }
  process.kill(-child.pid, 'SIGKILL');
}

/** What both scaffolds share must keep a test from real data, and explain a migration that goes wrong. */
async function tryMistakes(project, bin) {
  const cwd = copyOf(project);
  writeFiles(cwd, {
    'test/unit.test.ts': "import '../controllers/root.js';",
    'test/stray.test.ts':
      "import { reader } from '../model/database.js'; await reader().execute('select 1');",
  });
  await succeed('npx', ['tsx', '--test', 'test/unit.test.ts'], { cwd });
  for (const flags of [['--test'], []]) {
    const { stdout, stderr } = await exec('npx', ['tsx', ...flags, 'test/stray.test.ts'], { cwd });
    expect(stdout + stderr).toContain('would use your real data');
  }
  expect(existsSync(join(cwd, '.pecan'))).toBe(false);

  const migration = (sql) => writeFiles(cwd, { 'migrations/0000_start.sql': sql });
  migration('select 1 / 0');
  const server = start(bin, ['serve', '--reload'], { cwd, env: { PORT: '0' } });
  await server.waitFor(/Cannot migrate the database: division by zero/);
  const config = readFileSync(join(cwd, 'pecan.config.ts'), 'utf8');
  const download = "app.get('/file', (_req, res) => res.sendFile('/private/folder/file.pdf'));";
  writeFiles(cwd, { 'pecan.config.ts': config.replace('app.use(sessions());', `$&${download}`) });
  migration('select 1');
  const [url] = await server.waitFor(/http:[/\d.:]+/);
  // The error page gives a refusal's reason, but not one that is private.
  expect(await (await fetch(`${url}/file`)).text()).toContain('There is no such page');
  migration('select 2');
  await server.waitFor(/migration 0000 has not run as it is now/);
  process.kill(-server.child.pid, 'SIGKILL');
}

const ACCOUNT = {
  method: 'POST',
  body: new URLSearchParams({ name: 'client', password: 'a long password' }),
};
const TEMPLATES = {
  base: {
    use: tryForm,
    isKept: async (url) => (await (await fetch(url)).text()).includes('First &lt;note&gt;'),
    missing: /There is no such page/,
  },
  'rest-api': {
    async use(url) {
      await tryDocument(url);
      await tryDocsPage(url);
      // Some of a burst may get a 429, but right passwords must not lock the address out afterwards.
      const signIn = () => fetch(`${url}/sessions`, ACCOUNT);
      await Promise.all(Array.from({ length: 20 }, signIn));
      expect((await signIn()).status).toBe(201);
    },
    isKept: async (url) => (await fetch(`${url}/sessions`, ACCOUNT)).ok,
    missing: /"status":404/,
  },
};

test.each(Object.keys(TEMPLATES))('pecan create -t %s', { timeout: 600_000 }, async (template) => {
  const { use, isKept, missing } = TEMPLATES[template];
  const cwd = join(tempFolder(), 'shop');
  const npm = (args, env?) => succeed('npm', args, { cwd, env });
  const bin = join(cwd, 'node_modules/.bin/pecan');
  await succeed('node', [PECAN, 'create', cwd, '-t', template]);
  await npm(['install', '--prefer-offline']);
  expect(await npm(['run', 'migration'])).toContain('No schema changes');

  // The embedded database. Tests and listings run beside the server, and what needs its data says why it cannot.
  const first = await startServer(bin, ['serve'], { cwd });
  await use(first.url);
  expect(await npm(['test'])).toMatch(PASSED);
  expect(await exec(bin, ['-c', 'pecan.config.ts', 'routes'], { cwd })).toMatchObject({
    code: 0,
    stderr: '',
  });
  for (const command of ['shell', 'worker']) {
    const { code, stderr } = await exec(bin, [command], { cwd });
    expect([code, stderr]).toEqual([
      1,
      expect.stringMatching(`process ${first.child.pid} has it.*DATABASE_URL`),
    ]);
  }
  first.child.kill('SIGKILL');
  await first.exited;
  const second = await startServer('npm', ['start'], { cwd });
  expect(await isKept(second.url)).toBe(true);
  expect(first.output() + second.output()).not.toMatch(NO_WARNING);

  // PostgreSQL. The tests leave nothing behind on it.
  const env = { DATABASE_URL: await startPostgres() };
  expect(await npm(['test'], env)).toMatch(PASSED);
  const client = new pg.Client(env.DATABASE_URL);
  await client.connect();
  const left = `select datname from pg_database where datname like 'pecan_test%' union select tablename from pg_tables where schemaname = 'public'`;
  expect((await client.query(left).finally(() => client.end())).rows).toEqual([]);

  const bouncer = await launchPgBouncer({ url: env.DATABASE_URL, port: new URL(env.DATABASE_URL).port });
  onTestFinished(bouncer.remove);
  expect(await npm(['test'], { DATABASE_URL: bouncer.url })).toMatch(PASSED);

  await tryFaults(cwd, bin, template);
  if (template === 'base') await tryMistakes(cwd, bin);

  // Two built servers start at once on the empty database, through PgBouncer, and a shell runs beside them.
  await npm(['run', 'build']);
  await npm(['prune', '--omit=dev']);
  const production = {
    DATABASE_URL: bouncer.url,
    NODE_ENV: 'production',
    PECAN_CONFIG: 'dist/pecan.config.js',
    PECAN_HISTORY: join(cwd, 'history'),
  };
  if (template === 'base')
    expect((await exec(bin, ['serve'], { cwd, env: production })).stderr).toContain('Set SESSION_SECRET');
  const options = { cwd, env: { ...production, SESSION_SECRET: 'x'.repeat(32) } };
  const servers = await Promise.all([1, 2].map(() => startServer('npm', ['run', 'start:built'], options)));
  for (const { url, output } of servers) {
    expect(await (await fetch(url)).text()).toContain('shop');
    expect(await (await fetch(`${url}/missing`)).text()).toMatch(missing);
    if (template === 'rest-api')
      for (const path of ['/docs', '/docs.js', '/docs/assets/swagger-ui.css'])
        expect((await fetch(url + path)).status).toBe(200);
    expect(output()).not.toMatch(NO_WARNING);
  }
  const shell = start(bin, ['shell'], options);
  shell.child.stdin.write("(await db.run((tx) => tx.execute('select 6 * 7 as answer'))).rows\n");
  await shell.waitFor('answer: 42');
});
