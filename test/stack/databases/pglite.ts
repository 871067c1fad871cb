import { PGlite } from '@electric-sql/pglite';
import { integer, pgTable } from 'drizzle-orm/pg-core';
import { drizzle } from 'drizzle-orm/pglite';
import { savepointBy, useDrizzle } from './libraries.js';

const rowsOf = ({ rows }) => rows;
const query = (handle, text) => handle.query(text).then(rowsOf);

/** Each takes the one instance, since making another takes seconds. */
const libraries = {
  pglite: ({ db }) => ({
    db,
    outside: db,
    query,
    insert: (tx, id) => tx.sql`insert into entries values (${id})`,
    savepoint: savepointBy(query),
    close() {},
  }),
  drizzle: ({ db }) => useDrizzle(drizzle(db), pgTable('entries', { id: integer('id') }), rowsOf, () => {}),
};

export default {
  libraries,
  ask: ({ db }, text) => query(db, text),
  async launch() {
    const db = await PGlite.create();
    return { db, remove: () => db.close() };
  },
  // A statement on its own begins its transaction, and so has the same time.
  openTransactions: ({ db }) =>
    db.exec('select 1 as open where now() <> statement_timestamp()').then(([result]) => result.rows),
};
