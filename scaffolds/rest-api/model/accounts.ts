// A stand-in that keeps its data in memory. Put your database here.
import { createHash, randomBytes, scrypt, timingSafeEqual } from 'node:crypto';
import { z } from 'zod';

export const Credentials = z
  .object({ name: z.string().min(1).max(50), password: z.string().min(8).max(200) })
  .meta({ id: 'Credentials' });
export type Credentials = z.infer<typeof Credentials>;

export const Account = z.object({ id: z.int(), name: z.string() }).meta({ id: 'Account' });
export type Account = z.infer<typeof Account>;

const SESSION_MS = 24 * 60 * 60 * 1000;

const byName = new Map<string, { account: Account; salt: Buffer; key: Buffer }>();
/** By the token's digest, so that the store holds nothing to sign in with. */
const sessions = new Map<string, Account>();

const digest = (token: string) => createHash('sha256').update(token).digest('hex');

function keyOf(password: string, salt: Buffer): Promise<Buffer> {
  return new Promise((resolve, reject) =>
    scrypt(password.normalize(), salt, 32, (error, key) => (error ? reject(error) : resolve(key))),
  );
}

export const accounts = {
  findByToken: (token: string) => sessions.get(digest(token)),

  /** Gives nothing if the name is taken. */
  async add({ name, password }: Credentials): Promise<Account | undefined> {
    const salt = randomBytes(16);
    const key = await keyOf(password, salt);
    if (byName.has(name)) return undefined;
    const account = { id: byName.size + 1, name };
    byName.set(name, { account, salt, key });
    return account;
  },

  /** Gives a token that lasts a day, if the password is right. */
  async signIn({ name, password }: Credentials): Promise<string | undefined> {
    const known = byName.get(name);
    const key = await keyOf(password, known?.salt ?? randomBytes(16));
    if (!known || !timingSafeEqual(key, known.key)) return undefined;
    const token = randomBytes(32).toString('base64url');
    sessions.set(digest(token), known.account);
    setTimeout(() => sessions.delete(digest(token)), SESSION_MS).unref();
    return token;
  },
};
