import { drizzle } from 'drizzle-orm/pg-proxy';
import { transactionsFor } from 'express-pecan';
import knex from 'knex';
import { DummyDriver, Kysely, MssqlAdapter, MssqlQueryCompiler, PostgresQueryCompiler } from 'kysely';
import pg from 'pg';
import { Sequelize } from 'sequelize';
import { expect, onTestFinished, test } from 'vitest';
import { ROOT } from '../support/files.js';
import { captureReports, thrownBy } from '../support/http.js';
import { launchPostgres } from '../support/postgres.js';
import { succeed, TSC } from '../support/processes.js';

const mssql = {
  createAdapter: () => new MssqlAdapter(),
  createDriver: () => new DummyDriver(),
  createQueryCompiler: () => new MssqlQueryCompiler(),
};

// These have what sets Kysely 0.29's PGlite dialect and Sequelize 7 apart.
const onPGlite = {
  ...mssql,
  createAdapter: () => ({ supportsMultipleConnections: false }),
  createQueryCompiler: () => new PostgresQueryCompiler(),
};
class Sequelize7 {
  getDialect = () => 'postgres';
  get connectionManager() {
    throw new Error('Use the pool.');
  }
}

test.each([
  ['pg', () => new pg.Client()],
  ['kysely', () => new Kysely({ dialect: mssql })],
  ['drizzle', () => drizzle(async () => ({ rows: [] }))],
  ['knex', () => knex({ client: 'mssql' })],
  ['prisma', () => ({ _engineConfig: { activeProvider: 'sqlite' } })],
  ['sequelize', () => new Sequelize({ dialect: 'sqlite', dialectModule: {} })],
  ['kysely', () => new Kysely({ dialect: onPGlite })],
  ['sequelize', () => new Sequelize7()],
  ['typeorm', () => ({ options: { type: 'mssql' } })],
  ['mysql2', () => new pg.Pool()],
  ['sqlite', () => () => ({})],
  ['pglite', () => new pg.Pool()],
])('transactionsFor.%s refuses what it cannot keep the rules for', (name, make) => {
  for (const db of [make(), undefined]) {
    expect(thrownBy(() => transactionsFor[name](db))).toMatchObject({
      code: 'PECAN_INVALID_OPTION',
      message: expect.stringContaining(`transactionsFor.${name} needs`),
    });
  }
});

test('a pg handle cannot be committed or released by hand, and takes callbacks', async () => {
  const postgres = await launchPostgres();
  const pool = new pg.Pool({ connectionString: postgres.url, max: 1 });
  onTestFinished(() => pool.end().then(postgres.remove));
  const db = transactionsFor.pg(pool);
  const create = (client) => new Promise((done) => client.query('create table made ()', done));
  await expect(db.run((client) => create(client).then(() => client.query('COMMIT;')))).rejects.toThrow(
    /by hand/,
  );
  await expect(db.run((client) => create(client).then(() => client.query('rollback')))).rejects.toThrow(
    /rolled back/,
  );
  await expect(db.run((client) => client.release())).rejects.toThrow(/release/);
  expect((await pool.query("select to_regclass('made') as made")).rows).toEqual([{ made: null }]);

  // The connection was opened in the first `run`, whose context its callbacks would otherwise have.
  await db
    .run((client) => new Promise((done) => client.query('select 1', () => done(db.current() === client))))
    .then((isOwn) => expect(isOwn).toBe(true));

  const kept = await db.run((client) => ({ client }));
  await expect(kept.client.query('rollback')).rejects.toMatchObject({ code: 'PECAN_NO_TRANSACTION' });
});

test("Sequelize's own afterCommit has the pool to itself, and cannot disown the commit", async () => {
  const reports = captureReports();
  const postgres = await launchPostgres();
  const sequelize = new Sequelize(postgres.url, { pool: { max: 1, acquire: 3000 }, logging: false });
  onTestFinished(() => sequelize.close().then(postgres.remove));
  const action = () => sequelize.query('select 1').then(() => Promise.reject(new Error('smtp')));
  await transactionsFor.sequelize(sequelize).run((transaction) => transaction.afterCommit(action));
  expect(reports).toEqual([expect.stringContaining('smtp')]);
});

test.skipIf(process.env.EXPRESS === '4')("current() has each library's own type", async () => {
  const flags = '--noEmit --strict --skipLibCheck --types node --target es2022 --module nodenext';
  await succeed('node', [TSC, ...flags.split(' '), 'test/stack/fixtures/handles.ts'], { cwd: ROOT });
});
