import { eq, lt, sql } from 'drizzle-orm';
import { db } from './database.js';
import { requestKeys } from './tables.js';

/** Where `idempotency` keeps its keys. They are stored in the request's transaction, together with its write. */
export const keyStore = {
  async claim(key: string) {
    await db.current().insert(requestKeys).values({ key }).onConflictDoNothing();
    const [row] = await db.current().select().from(requestKeys).where(eq(requestKeys.key, key));
    return row.record;
  },
  save: (key: string, record: string) =>
    db.current().update(requestKeys).set({ record }).where(eq(requestKeys.key, key)),
};

/** A client has a week in which to repeat a request. */
export const forgetOldKeys = () =>
  db.run((tx) => tx.delete(requestKeys).where(lt(requestKeys.created, sql`now() - interval '7 days'`)));
