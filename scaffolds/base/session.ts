// Sessions, protection against forged forms (CSRF), and flash messages.
import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import cookieSession from 'cookie-session';
import { csrfSync } from 'csrf-sync';
import { context } from 'express-pecan';
import { isProduction, stateDir } from './settings.js';

function secret(): string {
  const given = process.env.SESSION_SECRET ?? '';
  if (given.length >= 32) return given;
  if (given || isProduction)
    throw new Error('Set SESSION_SECRET to 32 random characters or more, as from: openssl rand -hex 32');
  // Development keeps a secret in a file, so that a restart signs nobody out.
  const file = join(stateDir, 'session-secret');
  mkdirSync(stateDir, { recursive: true });
  if (!existsSync(file)) writeFileSync(file, randomBytes(32).toString('hex'), { mode: 0o600 });
  return readFileSync(file, 'utf8');
}

/** The session is a signed cookie. Its user can read it, but cannot change it. */
export const sessions = () =>
  cookieSession({ secret: secret(), sameSite: 'lax', maxAge: 14 * 24 * 60 * 60 * 1000 });

/** The current request's session. */
export const session = () => context().req.session!;

const { csrfSynchronisedProtection, generateToken } = csrfSync({
  getTokenFromRequest: (req) => req.body?._csrf ?? req.get('X-CSRF-Token'),
  errorConfig: {
    statusCode: 403,
    message: 'The form has no valid _csrf field. Reload its page, and try again.',
  },
  size: 32,
});

/** Refuses a POST, PUT, PATCH or DELETE that lacks the session's token, with a 403. */
export const checkCsrf = csrfSynchronisedProtection;

/** Keeps a message for the next page that this user sees. */
export function flash(message: string): void {
  session().flash = message;
}

/** What every template can call. */
export const sessionHelpers = {
  csrfToken: () => generateToken(context().req),
  takeFlash() {
    const message: string | undefined = session().flash;
    delete session().flash;
    return message;
  },
};
