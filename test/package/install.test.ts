// The package as a user gets it: installed outside the checkout. This needs the npm registry.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT, tempFolder, writeFiles } from '../support/files.js';
import { exec, succeed } from '../support/processes.js';
import { pack, tarball } from './tarball.js';

const npm = (cwd, ...args) => succeed('npm', args, { cwd });
const pecan = (cwd, ...args) => exec(join(cwd, 'node_modules/.bin/pecan'), args, { cwd });

async function install(files, ...packages) {
  const cwd = tempFolder({ 'package.json': '{ "private": true }', ...files });
  await npm(cwd, 'install', '--prefer-offline', ...packages);
  return cwd;
}

const SUBPATHS = Object.keys(JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8')).exports)
  .slice(0, -1)
  .map((subpath) => `express-pecan${subpath.slice(1)}`);

const APP = `
  const guards = express().use('/admin', (req, res, next) => res.sendStatus(403));
  const root = { hello: expose('json', (name) => ({ name, action: context().action })), admin: expose('json', () => 1), page: expose(() => 'Gone') };
  const server = express().use(errorDocuments({ 404: '/page' }), guards, express().use(pecanRouter(root))).listen(0, '127.0.0.1', async () => {
    const get = (path) => fetch('http://127.0.0.1:' + server.address().port + path).then((answer) => answer.text());
    console.log(await get('/hello/Ann.json'), await get('/admin.json'), await get('/missing'));
    server.close();
  });`;
const NAMES = '{ context, errorDocuments, expose, pecanRouter }';
const PROGRAMS = {
  'import.mjs': `import express from 'express'; import ${NAMES} from 'express-pecan'; ${SUBPATHS.map((name, at) => `export * as part${at} from '${name}';`).join('')} ${APP}`,
  'require.cjs': `const express = require('express'); const ${NAMES} = require('express-pecan'); ${APP}`,
  'both.mjs': `
    import assert from 'node:assert/strict';
    import { createRequire } from 'node:module';
    import express from 'express';
    import { errorDocuments, pecanRouter } from 'express-pecan';
    const require = createRequire(import.meta.url);
    for (const name of ${JSON.stringify(SUBPATHS)}) assert.deepEqual({ ...(await import(name)) }, { ...require(name) });
    const { context, expose } = require('express-pecan/router');
    ${APP}`,
};
const ANSWERS = '{"name":"Ann","action":"hello"} Forbidden Gone\n';

const JEST_FILES = {
  'pecan.config.js': `
    const { context, expose } = require('express-pecan');
    module.exports = { app: { root: { hello: expose('json', { args: ['name'] }, async (name) => ({ name, action: context().action })) } } };`,
  'app.test.js': `
    const request = require('supertest');
    test.each(${JSON.stringify(SUBPATHS)})('%s loads', (name) => expect(Object.keys(require(name))).not.toEqual([]));
    test('an app serves', async () => {
      const app = await require('express-pecan/testing').loadTestApp('pecan.config.js');
      await request(app).post('/hello').send({ name: 'Ann' }).expect(200, { name: 'Ann', action: 'hello' });
      await request(app).post('/hello').expect(400);
    });`,
};

test.each([
  ['the tarball', () => tarball, 'express@5', 'jest@29'],
  ['the tarball', () => tarball, 'express@4', 'jest@30'],
  ['a git URL', () => `git+file://${ROOT}`, 'express@5', 'jest@30'],
])(
  'from %s it serves through import, require, Jest and a minified bundle (%#)',
  async (_source, spec, express, jest) => {
    const cwd = await install({ ...PROGRAMS, ...JEST_FILES }, spec(), express, jest, 'supertest', 'esbuild');
    for (const program of Object.keys(PROGRAMS))
      expect(await succeed('node', [program], { cwd })).toBe(ANSWERS);
    await succeed('npx', ['jest'], { cwd });

    const elsewhere = tempFolder();
    await succeed(
      'npx',
      ['esbuild', 'import.mjs', '--bundle', '--minify', '--platform=node', `--outfile=${elsewhere}/app.cjs`],
      { cwd },
    );
    expect(await succeed('node', ['app.cjs'], { cwd: elsewhere })).toBe(ANSWERS);
  },
);

test('it installs beside a pinned Express 4.18 and an old BullMQ, and serves', async () => {
  const dependencies = { express: '4.18.2', bullmq: '5.34.10', ioredis: '4.28.5' };
  const cwd = await install({ ...PROGRAMS, 'package.json': JSON.stringify({ dependencies }) }, tarball);
  expect(await succeed('node', ['import.mjs'], { cwd })).toBe(ANSWERS);
});

test("Node's type stripping runs the function forms", async () => {
  const program = `import express from 'express'; import type { Hook } from 'express-pecan'; import ${NAMES} from 'express-pecan'; const none: Hook[] = []; ${APP}`;
  const cwd = await install({ 'app.mts': program }, tarball, 'express@5');
  expect(await succeed('npx', ['--yes', '--package', 'node@24', '--', 'node', 'app.mts'], { cwd })).toBe(
    ANSWERS,
  );
});

test("the README's command makes a project from outside any", async () => {
  const cwd = tempFolder();
  const [command] = /npx --package \S+ pecan create shop/.exec(readFileSync(join(ROOT, 'README.md'), 'utf8'));
  await succeed('npx', ['--yes', ...command.replace('/path/to/express-pecan', ROOT).split(' ').slice(1)], {
    cwd,
  });
  expect(existsSync(join(cwd, 'shop/pecan.config.ts'))).toBe(true);
});

test.each([
  ['5', '4'],
  ['6', '5'],
  ['7', '5'],
])('a consumer type-checks on TypeScript %s with the types of Express %s', async (typescript, express) => {
  const { exports } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const subpaths = Object.keys(exports).slice(1, -1);
  const source = `
    import express from 'express';
    import { context, createServer, expose, pecanRouter, uploads, type UploadedFile } from 'express-pecan';
    ${subpaths.map((subpath, at) => `export * as part${at} from 'express-pecan${subpath.slice(1)}';`).join('\n')}
    class Root {
      @expose('json', { args: ['name'] }) hello(name: string) { return (context().body.file as UploadedFile).saveTo(name); }
      // @ts-expect-error a parameter without a schema is a string
      @expose('json', { args: ['id'] })
      wrong(id: number) { return id; }
    }
    createServer(express().use(pecanRouter(new Root(), { use: [uploads()] })));`;
  const tsconfig = JSON.stringify({
    compilerOptions: { strict: true, noEmit: true, module: 'NodeNext', target: 'ES2022' },
  });
  const packages = [
    `express@${express}`,
    `@types/express@${express}`,
    `typescript@${typescript}`,
    '@types/node@20',
  ];
  const cwd = await install(
    { 'app.mts': source, 'app.cts': source, 'tsconfig.json': tsconfig },
    tarball,
    ...packages,
  );
  await succeed('npx', ['tsc'], { cwd });
  // What ts-jest and older projects resolve by.
  if (typescript === '5')
    await succeed(
      'npx',
      ['tsc', '--module', 'commonjs', '--moduleResolution', 'node10', '--esModuleInterop'],
      { cwd },
    );
});

test('installing a package registers its plugin and its command, even in a CommonJS project with a TypeScript config', async () => {
  const config = (extra) => `
    import { context, expose } from 'express-pecan';
    import { defineConfig } from 'express-pecan/app';
    class Root { @expose() index() { return 'at ' + context().req.path; } }
    export default defineConfig({ app: { root: new Root() }, ${extra} });`;
  const cwd = await install({ 'pecan.config.ts': config('') }, tarball, 'express', 'tsx');
  expect((await pecan(cwd, 'cron', '--list')).stdout).not.toContain('heartbeat');

  await npm(cwd, 'install', '--prefer-offline', pack(join(ROOT, 'examples/heartbeat-plugin')));
  expect((await pecan(cwd, 'cron', '--run', 'heartbeat')).stdout).toContain('Alive from 1970');
  expect((await pecan(cwd, '-h')).stdout).toContain('wget');
  expect(await pecan(cwd, 'wget', '/')).toEqual({ code: 0, stdout: 'at /\n', stderr: '' });
  writeFiles(cwd, { 'pecan.config.ts': config('heartbeat: false') });
  expect((await pecan(cwd, 'cron', '--list')).stdout).toMatch(/^NAME.*\n$/);
  writeFiles(cwd, { 'pecan.config.ts': config("redis: 'redis://127.0.0.1:1'") });
  expect((await pecan(cwd, 'cron', '--list')).stderr).toMatch(/^pecan: .*npm install bullmq ioredis.*\n$/);
});
