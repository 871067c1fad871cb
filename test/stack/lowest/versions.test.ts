import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import express from 'express/package.json';
import knex from 'knex/package.json';
import { expect, onTestFinished, test, vi } from 'vitest';
import { ROOT, tempFolder } from '../../support/files.js';
import { captureWarnings } from '../../support/http.js';
import { DATABASE, NAMES, openDatabase, useDatabase } from '../contract.js';
import { dependencies } from './package.json';

const PACKAGES = {
  drizzle: DATABASE === 'sqlite' ? 'better-sqlite3' : 'drizzle-orm',
  pglite: '@electric-sql/pglite',
  prisma: '@prisma/client',
};

useDatabase();

test('these tests have the lowest versions', () => {
  expect([express.version, knex.version]).toEqual([dependencies.express, dependencies.knex]);
});

test.each(NAMES.filter((name) => name !== 'node:sqlite'))(
  '%s is warned of below its lowest version, which the manual gives',
  async (name) => {
    const library = PACKAGES[name] ?? name;
    const warnings = captureWarnings();
    const cwd = vi.spyOn(process, 'cwd').mockReturnValue(fileURLToPath(new URL('.', import.meta.url)));
    onTestFinished(() => cwd.mockRestore());
    await openDatabase(name);
    expect(warnings).toEqual([]);

    cwd.mockReturnValue(
      tempFolder({ [`node_modules/${library}/package.json`]: '{ "version": "0.2.30-rc.1" }' }),
    );
    await openDatabase(name);
    expect(warnings).toEqual([
      expect.stringMatching(`PECAN_OLD_VERSION ${library} 0.2.30-rc.1 .* ${dependencies[library]} on`),
    ]);
    expect(readFileSync(`${ROOT}/docs/reference/transaction-adapters.md`, 'utf8')).toContain(
      `\`${library}\` ${dependencies[library].replace(/\.0$/, '')} `,
    );
  },
);
