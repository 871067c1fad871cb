// How the contract uses each library, whatever the database.
// `query` runs SQL on a handle, and `insert` uses the library's builder.
// `outside` stands for a handle where there is no transaction, and `rows` streams a query through a cursor.
import { sql as drizzleSql } from 'drizzle-orm';
import knex from 'knex';
import { Kysely, sql } from 'kysely';
import { DataTypes, Sequelize } from 'sequelize';
import { DataSource, EntitySchema } from 'typeorm';

/** For the libraries that have no savepoints of their own. */
export const savepointBy = (query) => async (handle, work) => {
  await query(handle, 'savepoint own');
  await work(handle).then(
    () => query(handle, 'release savepoint own'),
    (error) => query(handle, 'rollback to savepoint own').then(() => Promise.reject(error)),
  );
};

export function useKysely(dialect, connections = undefined) {
  const db = new Kysely({ dialect });
  const query = async (trx, text) => (await sql.raw(text).execute(trx)).rows;
  return {
    db,
    query,
    outside: db,
    // Kysely hides the size of its pool.
    settings: { connections },
    rows: (trx, text) =>
      trx
        .selectFrom(sql.raw(`(${text})`).as('found'))
        .selectAll()
        .stream(),
    insert: (trx, id) => trx.insertInto('entries').values({ id }).execute(),
    savepoint: savepointBy(query),
    close: () => db.destroy(),
  };
}

export const useDrizzle = (db, entries, rowsOf, close) => ({
  db,
  outside: db,
  query: async (tx, text) => rowsOf(await tx.execute(drizzleSql.raw(text))),
  insert: (tx, id) => tx.insert(entries).values({ id }),
  savepoint: (tx, work) => tx.transaction(work),
  close,
});

export function useKnex(config, rowsOf) {
  const db = knex({ ...config, log: { warn() {} } });
  return {
    db,
    outside: db,
    rows: (trx, text) => trx.raw(text).stream(),
    query: async (trx, text) => rowsOf(await trx.raw(text)),
    insert: (trx, id) => trx('entries').insert({ id }),
    savepoint: (trx, work) => trx.transaction(work),
    close: () => db.destroy(),
  };
}

export function usePrisma(db, settings = {}) {
  const query = (tx, text) => tx.$queryRawUnsafe(text);
  return {
    db,
    query,
    settings,
    outside: db,
    insert: (tx, id) => tx.entries.create({ data: { id } }),
    // Prisma 7.0 has no nested transactions.
    savepoint: db._clientVersion.startsWith('7.0.')
      ? savepointBy(query)
      : (tx, work) => tx.$transaction(work),
    close: () => db.$disconnect(),
  };
}

export function useSequelize(url, options) {
  const db = new Sequelize(url, { ...options, logging: false });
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
}

export async function useTypeorm(options) {
  const entries = new EntitySchema({ name: 'entries', columns: { id: { type: Number, primary: true } } });
  const db = await new DataSource({ ...options, entities: [entries] }).initialize();
  return {
    db,
    outside: db.manager,
    rows: (manager, text) => manager.queryRunner.stream(text),
    query: (manager, text) => manager.query(text),
    insert: (manager, id) => manager.insert(entries, { id }),
    savepoint: (manager, work) => manager.transaction(work),
    close: () => db.destroy(),
  };
}
