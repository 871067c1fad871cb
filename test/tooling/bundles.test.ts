import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { describe, expect, test } from 'vitest';
import { ROOT, tempFolder } from '../support/files.js';
import { succeed } from '../support/processes.js';

const PROGRAM = `
const express = require('express');
const { expose, pecanRouter } = require('./dist/index.js');
const deny = (req, res, next) => res.sendStatus(403);
const router = () => pecanRouter({ admin: { index: expose('json', () => 1) }, open: expose('json', () => 2) });
const hosts = [
  express().use(express().use('/admin', deny)).use(router()),
  express().use(express().use(express().use('/admin', deny))).use(router()),
  express().use(express().use('/admin', deny).use(router())),
  express().use('/admin', deny).use(express().use(router())).use(express().use(deny)),
  express().use(express()).use('/admin', deny).use(express().use(express().use(router()))),
];
(async () => {
  for (const host of hosts) {
    const server = await new Promise((resolve) => host.listen(0, '127.0.0.1', function () { resolve(this); }));
    const statusOf = async (path) => (await fetch('http://127.0.0.1:' + server.address().port + path)).status;
    console.log([await statusOf('/admin.json'), await statusOf('/open.json')].join(" "));
  }
  process.exit();
})();
`;

describe.each(['express', 'express4'])('bundled with %s', (express) => {
  test.each([
    { minifySyntax: true },
    { minifyIdentifiers: true },
    { minify: true },
    { minify: true, keepNames: true },
  ])("a sub-app's guard holds for an alias under %j", async (options) => {
    const { outputFiles } = buildSync({
      stdin: { contents: PROGRAM, resolveDir: ROOT },
      absWorkingDir: ROOT,
      alias: { express },
      bundle: true,
      platform: 'node',
      write: false,
      logLevel: 'error',
      ...options,
    });
    const cwd = tempFolder();
    writeFileSync(join(cwd, 'app.cjs'), outputFiles[0].contents);
    expect(await succeed('node', ['app.cjs'], { cwd, env: { NO_COLOR: '1' } })).toBe('403 200\n'.repeat(5));
  });
});
