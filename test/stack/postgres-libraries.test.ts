// What single libraries do on PostgreSQL, beyond the contract.
import { context, transactionsFor } from 'express-pecan';
import { withContext } from 'express-pecan/testing';
import { Kysely, PostgresDialect } from 'kysely';
import pg from 'pg';
import { Sequelize } from 'sequelize';
import { expect, onTestFinished, test } from 'vitest';
import { thrownBy } from '../support/http.js';
import { openDatabase, openLibrary, server, serve, useDatabase } from './contract.js';

useDatabase();

test('Sequelize keeps the level that it was configured with, and reads from no other instance', async () => {
  const sequelize = new Sequelize(server.url, { isolationLevel: 'SERIALIZABLE', logging: false });
  onTestFinished(() => sequelize.close());
  const db = transactionsFor.sequelize(sequelize);
  const level = (transaction) =>
    sequelize.query("select current_setting('transaction_isolation') as value", { transaction, plain: true });
  expect(await db.run(level)).toEqual({ value: 'serializable' });
  expect(await db.run(level, { isolation: 'repeatable read' })).toEqual({ value: 'repeatable read' });
  expect(
    thrownBy(() => transactionsFor.sequelize(sequelize, { reads: new Sequelize(server.url) })).message,
  ).toMatch(/replication/);
});

test('a pg handle is a client before it has a connection', async () => {
  const { db } = await openDatabase('pg');
  const notices = [];
  await db.run(async (client) => {
    expect([client instanceof pg.Client, client.escapeIdentifier('a"b')]).toEqual([true, '"a""b"']);
    await client
      .once('notice', ({ message }) => notices.push(message))
      .query("do $$ begin raise notice 'hello'; end $$");
    expect(client.processID).toBeGreaterThan(0);
  });
  expect(notices).toEqual(['hello']);
});

test("a Prisma extension finds its request in the adapter's own statements too", async () => {
  const { db: prisma } = await openLibrary('prisma');
  const db = transactionsFor.prisma(
    prisma.$extends({
      query: {
        $allOperations: ({ args, query }) => {
          context();
          return query(args);
        },
      },
    }),
  );
  await (await serve(db, { all: () => db.current().entries.findMany() })).get('/all').expect(200, []);
});

test("Kysely's log gets only statements that were sent", async () => {
  const logged = [];
  const pool = new pg.Pool({ connectionString: server.url });
  const kysely = new Kysely({
    dialect: new PostgresDialect({ pool }),
    log: ({ query }) => void logged.push(query.sql),
  });
  onTestFinished(() => kysely.destroy());
  await transactionsFor.kysely(kysely).run((trx) => trx.deleteFrom('entries').execute());
  expect(logged).toEqual(['begin', 'delete from "entries"', 'select 1', 'commit']);
});

test('in a unit test, every run gets the handle that was provided', async () => {
  const db = transactionsFor.pg((await openLibrary('pg')).db);
  const run = (options) =>
    withContext({ provide: [[db, 'fake']] }, () => db.run((handle) => handle, options));
  expect([await run({ separate: true }), await run({ isolation: 'serializable' })]).toEqual(['fake', 'fake']);
});
