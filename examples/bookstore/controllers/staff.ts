import { createHash, timingSafeEqual } from 'node:crypto';
import { abort, context } from 'express-pecan';

const password = process.env.STAFF_PASSWORD || 'pecan';
if (password === 'pecan' && process.env.NODE_ENV === 'production')
  throw new Error(
    'Anyone can read the demonstration password. In production, set STAFF_PASSWORD to another.',
  );

const digest = (text: string) => createHash('sha256').update(text).digest();
const expected = digest(`Basic ${Buffer.from(`staff:${password}`).toString('base64')}`);

/** Passes for the staff, and otherwise has the browser ask for the password. */
export function isStaff(): boolean {
  const { req } = context();
  // A browser sends a remembered password with another site's form too.
  if (req.method !== 'GET' && req.get('Sec-Fetch-Site') === 'cross-site') abort(403);
  if (timingSafeEqual(digest(req.get('Authorization') ?? ''), expected)) return true;
  abort(401, 'This is for the staff.', { headers: { 'WWW-Authenticate': 'Basic realm="Bookstore"' } });
}
