// Store only a password's hash. This one is salted, and slow on purpose.
import { randomBytes, scrypt, timingSafeEqual } from 'node:crypto';

function keyOf(password: string, salt: string): Promise<Buffer> {
  return new Promise((resolve, reject) =>
    scrypt(password.normalize(), salt, 32, (error, key) => (error ? reject(error) : resolve(key))),
  );
}

export async function hashPassword(password: string): Promise<string> {
  const salt = randomBytes(16).toString('hex');
  return `${salt}:${(await keyOf(password, salt)).toString('hex')}`;
}

/** For an unknown user, give no hash. The check then takes as long, and fails. */
export async function checkPassword(password: string, hash: string | undefined): Promise<boolean> {
  const [salt = '', expected] = hash?.split(':') ?? [];
  const key = await keyOf(password, salt);
  return expected !== undefined && timingSafeEqual(key, Buffer.from(expected, 'hex'));
}
