import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { defineConfig, type Plugin } from 'vitest/config';

const source = fileURLToPath(new URL('src', import.meta.url));
const ownName = [
  { find: /^express-pecan$/, replacement: `${source}/index.ts` },
  { find: /^express-pecan\/(.+)$/, replacement: `${source}/$1/index.ts` },
];
const express4 = [{ find: /^express$/, replacement: 'express4' }];

// These run other programs against the built package, so once is enough.
const TOOLING = ['test/tooling/**/*.test.ts', 'test/cli/**/*.test.ts'];
const PROPERTIES = ['test/**/*.property.test.ts'];
const SERVICES = ['test/services/**/*.test.ts'];
const STACK = ['test/stack/**/*.test.ts'];
const CONTRACT = 'test/stack/transaction*.test.ts';
const CORE_CONTRACT = 'test/stack/transaction{s,-runs}.test.ts';
const PACKAGE = ['test/package/**/*.test.ts'];

function project(name: string, test: object, alias: typeof ownName = []) {
  return {
    esbuild: { target: 'node20' },
    resolve: { alias: [...ownName, ...alias] },
    test: { name, testTimeout: 30_000, hookTimeout: 60_000, ...test },
  };
}

const suite = {
  // Loading the package afresh for each file took longer than its tests.
  isolate: false,
  include: ['test/**/*.test.ts'],
  exclude: [...PROPERTIES, ...TOOLING, ...SERVICES, ...STACK, ...PACKAGE, '**/node_modules/**'],
};
const properties = { isolate: false, include: PROPERTIES, exclude: [...TOOLING, '**/node_modules/**'] };
const stack = {
  include: STACK,
  exclude: [
    '**/node_modules/**',
    'test/stack/{mariadb,sqlite,pglite,mongo,pg-boss}*',
    'test/stack/lowest/**',
  ],
  testTimeout: 60_000,
};

/** Runs `contract`, and the database's own tests, on one of the files in `test/stack/databases`. */
function on(database: string, contract: string, own = database) {
  return {
    include: [contract, `test/stack/${own}.test.ts`],
    env: { DATABASE: database },
    testTimeout: 60_000,
  };
}

const slow = { testTimeout: 240_000, hookTimeout: 240_000 };

/** The same, with the libraries and the Express that `test/stack/lowest` has installed. */
function onLowest(database: string) {
  const manifest = fileURLToPath(new URL('test/stack/lowest/package.json', import.meta.url));
  const names = Object.keys(JSON.parse(readFileSync(manifest, 'utf8')).dependencies);
  const lowest: Plugin = {
    name: 'lowest versions',
    enforce: 'pre',
    resolveId(id) {
      if (id.startsWith('../generated/')) return this.resolve(id.slice(1), manifest);
      return names.some((name) => `${id}/`.startsWith(`${name}/`)) ? this.resolve(id, manifest) : null;
    },
  };
  const test = on(database, CORE_CONTRACT);
  const include = [...test.include, 'test/stack/lowest/*.test.ts'];
  return {
    ...project(`lowest-${database}`, { ...test, include, env: { ...test.env, EXPRESS: '4' } }),
    plugins: [lowest],
  };
}

export default defineConfig({
  test: {
    // Vitest would leave one of two cores idle.
    maxWorkers: Math.max(2, availableParallelism() - 1),
    coverage: { provider: 'v8', include: ['src/**/*.ts'], reporter: ['text-summary', 'html'] },
    projects: [
      project('express5', suite),
      project('express4', { ...suite, env: { EXPRESS: '4' } }, express4),
      project('properties5', properties),
      project('properties4', { ...properties, env: { EXPRESS: '4' } }, express4),
      project('tooling', { include: TOOLING, ...slow }),
      project('services', { include: SERVICES, ...slow }),
      project('stack5', stack),
      project('stack4', { ...stack, env: { EXPRESS: '4' } }, express4),
      project('mariadb', on('mariadb', CONTRACT)),
      project('mysql', on('mysql', CONTRACT, 'mariadb')),
      project('sqlite', on('sqlite', CORE_CONTRACT)),
      project('pglite', on('pglite', CORE_CONTRACT)),
      project('mongodb', { include: ['test/stack/mongo*.test.ts'], testTimeout: 60_000 }),
      project('pg-boss', { include: ['test/stack/pg-boss*.test.ts'], testTimeout: 60_000 }),
      ...['postgres', 'mariadb', 'sqlite', 'pglite'].map(onLowest),
      project('package', { include: PACKAGE, ...slow }),
    ],
  },
});
