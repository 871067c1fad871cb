import { abort, expose, identity, RestController } from 'express-pecan';
import { z } from 'zod';
import { Account, accounts, Credentials } from '../model/accounts.js';

export const user = identity(
  ({ req }) => {
    const token = /^Bearer +(\S+)$/i.exec(req.get('Authorization') ?? '')?.[1];
    return token && accounts.findByToken(token);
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
    return (await accounts.add(credentials)) ?? abort(409, 'That name is taken', { data: { field: 'name' } });
  }
}

export class Sessions extends RestController {
  // Before this goes public, add a rate limiter with `use`.
  @expose('json', {
    summary: 'Sign in',
    body: Credentials,
    returns: z.object({ token: z.string() }),
    status: 201,
    errors: { 401: 'The name or the password is wrong' },
  })
  async post(credentials: Credentials) {
    return { token: (await accounts.signIn(credentials)) ?? abort(401, 'Wrong name or password') };
  }
}
