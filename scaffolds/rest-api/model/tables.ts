// After a change here, run `npm run migration`.
import { boolean, index, integer, pgTable, text, timestamp } from 'drizzle-orm/pg-core';

export const accounts = pgTable('accounts', {
  id: integer().primaryKey().generatedAlwaysAsIdentity(),
  name: text().notNull().unique(),
  passwordHash: text('password_hash').notNull(),
});

export const sessions = pgTable('sessions', {
  /** The token itself is not stored, so that the table holds nothing to sign in with. */
  tokenHash: text('token_hash').primaryKey(),
  accountId: integer('account_id')
    .notNull()
    .references(() => accounts.id, { onDelete: 'cascade' }),
  expires: timestamp({ withTimezone: true }).notNull(),
});

export const tasks = pgTable(
  'tasks',
  {
    id: integer().primaryKey().generatedAlwaysAsIdentity(),
    ownerId: integer('owner_id')
      .notNull()
      .references(() => accounts.id, { onDelete: 'cascade' }),
    title: text().notNull(),
    done: boolean().notNull(),
  },
  (table) => [index().on(table.ownerId, table.id)],
);

/** The answers to requests that came with an Idempotency-Key. */
export const requestKeys = pgTable('request_keys', {
  key: text().primaryKey(),
  record: text(),
  created: timestamp({ withTimezone: true }).notNull().defaultNow(),
});
