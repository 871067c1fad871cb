// Each library, opened as its own manual has it. `query` runs SQL on a handle, and `insert` uses the library's builder.
// `outside` stands for a handle where there is no transaction, and `rows` streams a query through a cursor.
import { PrismaPg } from '@prisma/adapter-pg';
import { drizzle } from 'drizzle-orm/node-postgres';
import { integer, pgTable } from 'drizzle-orm/pg-core';
import knex from 'knex';
import { Kysely, PostgresDialect, sql } from 'kysely';
import pg from 'pg';
import Cursor from 'pg-cursor';
import QueryStream from 'pg-query-stream';
import { DataTypes, Sequelize } from 'sequelize';
import { DataSource, EntitySchema } from 'typeorm';
import { PrismaClient } from './generated/client.js';

/** For the libraries that have no savepoints of their own. */
const bySql = (query) => async (handle, work) => {
  await query(handle, 'savepoint own');
  await work(handle).then(
    () => query(handle, 'release savepoint own'),
    (error) => query(handle, 'rollback to savepoint own').then(() => Promise.reject(error)),
  );
};

/** Each takes node-postgres's options, and `max` for the size of its pool. */
export const LIBRARIES = {
  pg(options) {
    const pool = new pg.Pool(options);
    const query = async (client, text) => (await client.query(text)).rows;
    return {
      db: pool,
      outside: pool,
      rows: (client, text) => client.query(new QueryStream(text)),
      query,
      insert: (client, id) => client.query('insert into entries values ($1)', [id]),
      savepoint: bySql(query),
      close: () => pool.end(),
    };
  },

  kysely(options) {
    const pool = new pg.Pool(options);
    const db = new Kysely({ dialect: new PostgresDialect({ pool, cursor: Cursor }) });
    const query = async (trx, text) => (await sql.raw(text).execute(trx)).rows;
    return {
      db,
      query,
      outside: db,
      // Kysely hides the size of its pool.
      settings: { connections: options.max },
      rows: (trx, text) =>
        trx
          .selectFrom(sql.raw(`(${text})`).as('rows'))
          .selectAll()
          .stream(),
      insert: (trx, id) => trx.insertInto('entries').values({ id }).execute(),
      savepoint: bySql(query),
      close: () => db.destroy(),
    };
  },

  drizzle(options) {
    const db = drizzle({ connection: options });
    const entries = pgTable('entries', { id: integer().primaryKey() });
    return {
      db,
      outside: db,
      query: async (tx, text) => (await tx.execute(text)).rows,
      insert: (tx, id) => tx.insert(entries).values({ id }),
      savepoint: (tx, work) => tx.transaction(work),
      close: () => db.$client.end(),
    };
  },

  knex({ max, ...connection }) {
    const db = knex({
      client: 'pg',
      connection,
      pool: { min: 0, max, propagateCreateError: true },
      log: { warn() {} },
    });
    return {
      db,
      outside: db,
      rows: (trx, text) => trx.raw(text).stream(),
      query: async (trx, text) => (await trx.raw(text)).rows,
      insert: (trx, id) => trx('entries').insert({ id }),
      savepoint: (trx, work) => trx.transaction(work),
      close: () => db.destroy(),
    };
  },

  prisma(options) {
    const db = new PrismaClient({ adapter: new PrismaPg(options) });
    return {
      db,
      outside: db,
      query: (tx, text) => tx.$queryRawUnsafe(text),
      insert: (tx, id) => tx.entries.create({ data: { id } }),
      savepoint: (tx, work) => tx.$transaction(work),
      close: () => db.$disconnect(),
    };
  },

  sequelize({ connectionString, max, ...dialectOptions }) {
    const db = new Sequelize(connectionString, { pool: { max }, dialectOptions, logging: false });
    const entries = db.define(
      'entries',
      { id: { type: DataTypes.INTEGER, primaryKey: true } },
      { timestamps: false },
    );
    return {
      db,
      outside: null,
      query: async (transaction, text) => (await db.query(text, { transaction }))[0],
      insert: (transaction, id) => entries.create({ id }, { transaction }),
      savepoint: (transaction, work) => db.transaction({ transaction }, work),
      close: () => db.close(),
    };
  },

  async typeorm({ connectionString, ...extra }) {
    const entries = new EntitySchema({ name: 'entries', columns: { id: { type: Number, primary: true } } });
    const db = await new DataSource({
      type: 'postgres',
      url: connectionString,
      extra,
      entities: [entries],
    }).initialize();
    return {
      db,
      outside: db.manager,
      rows: (manager, text) => manager.queryRunner.stream(text),
      query: (manager, text) => manager.query(text),
      insert: (manager, id) => manager.insert(entries, { id }),
      savepoint: (manager, work) => manager.transaction(work),
      close: () => db.destroy(),
    };
  },
};
