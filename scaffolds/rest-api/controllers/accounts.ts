import { abort, expose, identity, RestController } from 'express-pecan';
import { rateLimit } from 'express-rate-limit';
import { z } from 'zod';
import { Account, addAccount, Credentials, findByToken, signIn } from '../model/accounts.js';

export const user = identity(
  ({ req }) => {
    const token = /^Bearer +(\S+)$/i.exec(req.get('Authorization') ?? '')?.[1];
    return token && findByToken(token);
  },
  { name: 'token', scheme: { type: 'http', scheme: 'bearer' } },
);

const Clash = z.object({ field: z.string() }).describe('The name is taken');

export class Accounts extends RestController {
  @expose('json', {
    summary: 'Make an account',
    body: Credentials,
    returns: Account,
    status: 201,
    errors: { 409: Clash },
  })
  async post(credentials: Credentials) {
    return (await addAccount(credentials)) ?? abort(409, 'That name is taken', { data: { field: 'name' } });
  }
}

/**
 * Allows ten failures in 15 minutes from one address. An attempt counts until it is answered with anything but a 401,
 * so at most ten can be in flight. Each process counts for itself, unless you give a `store`.
 */
const limitFailures = rateLimit({
  limit: 10,
  windowMs: 15 * 60 * 1000,
  skipSuccessfulRequests: true,
  requestWasSuccessful: (_req, res) => res.statusCode !== 401,
  handler: () => abort(429, 'Too many attempts. Try again later.'),
});

export class Sessions extends RestController {
  @expose('json', {
    summary: 'Sign in',
    use: [limitFailures],
    body: Credentials,
    returns: z.object({ token: z.string() }),
    status: 201,
    errors: { 401: 'The name or the password is wrong', 429: 'Too many attempts' },
  })
  async post(credentials: Credentials) {
    return { token: (await signIn(credentials)) ?? abort(401, 'Wrong name or password') };
  }
}
