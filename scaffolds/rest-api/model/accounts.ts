import { createHash, randomBytes } from 'node:crypto';
import { and, eq, gt, lt } from 'drizzle-orm';
import { z } from 'zod';
import { db, reader } from './database.js';
import { Id, Text } from './fields.js';
import { checkPassword, hashPassword } from './passwords.js';
import { accounts, sessions } from './tables.js';

export const Credentials = z
  .object({ name: Text.min(1).max(50), password: z.string().min(8).max(200) })
  .meta({ id: 'Credentials' });
export type Credentials = z.infer<typeof Credentials>;

export const Account = z.object({ id: Id, name: z.string() }).meta({ id: 'Account' });
export type Account = z.infer<typeof Account>;

const SESSION_MS = 24 * 60 * 60 * 1000;

const hashOf = (token: string) => createHash('sha256').update(token).digest('hex');

/** Returns nothing if the name is taken. */
export async function addAccount({ name, password }: Credentials): Promise<Account | undefined> {
  const passwordHash = await hashPassword(password);
  const [account] = await db
    .current()
    .insert(accounts)
    .values({ name, passwordHash })
    .onConflictDoNothing()
    .returning();
  return account;
}

/** Returns a token that lasts a day, if the password is right. */
export async function signIn({ name, password }: Credentials): Promise<string | undefined> {
  const [account] = await db.current().select().from(accounts).where(eq(accounts.name, name));
  if (!(await checkPassword(password, account?.passwordHash))) return undefined;

  const token = randomBytes(32).toString('base64url');
  const expires = new Date(Date.now() + SESSION_MS);
  await db
    .current()
    .insert(sessions)
    .values({ tokenHash: hashOf(token), accountId: account.id, expires });
  await db
    .current()
    .delete(sessions)
    .where(and(eq(sessions.accountId, account.id), lt(sessions.expires, new Date())));
  return token;
}

export async function findByToken(token: string): Promise<Account | undefined> {
  const [account] = await reader()
    .select({ id: accounts.id, name: accounts.name })
    .from(sessions)
    .innerJoin(accounts, eq(accounts.id, sessions.accountId))
    .where(and(eq(sessions.tokenHash, hashOf(token)), gt(sessions.expires, new Date())));
  return account;
}
