import { PecanError } from '../core/errors.js';
import { aFunction, checkOptions, checkValue, isObject } from '../core/options.js';
import { isThenable, type Awaitable } from '../core/steps.js';
import { currentState, type Context, type RequestState } from '../request/context.js';
import { PROVIDE, type Providable } from '../request/provide.js';
import { ownSlot } from '../request/slot.js';
import { addChallenge } from '../response/challenges.js';

/** OpenAPI's Security Scheme Object. */
export type SecurityScheme = { description?: string } & (
  | { type: 'http'; scheme: string; bearerFormat?: string }
  | { type: 'apiKey'; name: string; in: 'header' | 'query' | 'cookie' }
  | { type: 'oauth2'; flows: object }
  | { type: 'openIdConnect'; openIdConnectUrl: string }
  | { type: 'mutualTLS' }
);

/** The options of `identity`, which name the check and describe its sign-in scheme. */
export interface IdentityOptions {
  /** Names the check in OpenAPI, in `pecan routes` and in error messages. */
  name?: string;
  /** Says how a client signs in, for OpenAPI. A scheme of type `http` also puts `WWW-Authenticate` on a 401. */
  scheme?: SecurityScheme;
}

/** A check for `secure` that also knows who passed it. */
export interface Identity<User> {
  (): Awaitable<boolean>;
  /** Returns who made the request. It throws unless the check has passed, or `find` has found someone. */
  current(): User;
  /** Looks up who made the request, if anyone. Use it in code that also serves anonymous clients. */
  find(): Promise<User | undefined>;
}

type Nobody = undefined | null | false | '' | 0;

/** Keeps the result of `find` for one request, so that it runs only once. */
interface Lookup<User> {
  outcome: Awaitable<User | undefined>;
  user?: User;
}

const SCHEME = Symbol.for('express-pecan security scheme');
const SCHEME_TYPES: unknown[] = ['http', 'apiKey', 'oauth2', 'openIdConnect', 'mutualTLS'];

function isScheme(value: unknown): boolean {
  return (
    isObject(value) &&
    SCHEME_TYPES.includes(value.type) &&
    (value.type !== 'http' || (typeof value.scheme === 'string' && /^[\w-]+$/.test(value.scheme)))
  );
}

function challengeOf(scheme: SecurityScheme | undefined, realm: string): string | undefined {
  if (scheme?.type !== 'http') return undefined;
  const name = scheme.scheme.replace(/^./, (first) => first.toUpperCase());
  return /^bearer$/i.test(name) ? name : `${name} realm="${realm}"`;
}

export function isIdentity(check: unknown): check is Identity<unknown> {
  return typeof check === 'function' && SCHEME in check;
}

export function schemeOf(check: object | undefined): SecurityScheme | undefined {
  return (check as { [SCHEME]?: SecurityScheme } | undefined)?.[SCHEME];
}

/**
 * A check that passes when `find` gives someone. `find` runs at most once a request.
 * @example
 * const user = identity(({ req }) => sessions.find(req), { name: 'token', scheme: { type: 'http', scheme: 'bearer' } });
 * class Root { @secure(user) @expose('json') me() { return user.current(); } }
 */
export function identity<Found>(
  find: (context: Context) => Awaitable<Found> | Nobody,
  options: IdentityOptions = {},
): Identity<Exclude<Awaited<Found>, Nobody | void>> {
  type User = Exclude<Awaited<Found>, Nobody | void>;
  checkValue('identity: the first argument', find, aFunction);
  checkOptions('identity', options, {
    name: [
      'a name of letters, digits, dots and dashes',
      (value) => typeof value === 'string' && /^[\w.-]+$/.test(value),
    ],
    scheme: ["a security scheme such as { type: 'http', scheme: 'bearer' }", isScheme],
  });
  const { name = 'identity', scheme } = options;
  const challenge = challengeOf(scheme, name);
  const lookups = ownSlot<Lookup<User>>();

  function lookUp(state: RequestState): Awaitable<User | undefined> {
    const earlier = lookups.get(state);
    if (earlier) return earlier.outcome;
    const lookup: Lookup<User> = { outcome: undefined };
    lookups.set(state, lookup);
    const keep = (found: unknown): User | undefined => {
      if (!found && challenge) addChallenge(state, challenge);
      return (lookup.outcome = lookup.user = (found || undefined) as User | undefined);
    };
    // `find` may throw a 401 itself, as for an expired token, and that response needs the challenge too.
    const fail = (error: unknown): never => {
      if (challenge) addChallenge(state, challenge);
      throw error;
    };
    let found: unknown;
    try {
      found = find(state);
    } catch (error) {
      found = Promise.reject(error);
    }
    return isThenable(found) ? (lookup.outcome = Promise.resolve(found).then(keep, fail)) : keep(found);
  }

  function check(): Awaitable<boolean> {
    const outcome = lookUp(currentState(`The identity '${name}'`));
    return isThenable(outcome) ? outcome.then(Boolean) : Boolean(outcome);
  }

  function current(): User {
    const lookup = lookups.get(currentState(`current() of '${name}'`));
    if (lookup?.user) return lookup.user;
    throw new PecanError(
      'PECAN_NO_IDENTITY',
      lookup && !lookup.outcome
        ? `The identity '${name}' found nobody. Put this code behind it with secure(), or use 'await find()' where strangers are welcome.`
        : `The identity '${name}' has not passed for this request. Put it first with secure(), or use 'await find()'.`,
    );
  }

  const provide: Providable[typeof PROVIDE] = (state, value) => {
    const user = (value || undefined) as User | undefined;
    lookups.set(state, { outcome: user, user });
  };
  return Object.assign(Object.defineProperty(check, 'name', { value: name }), {
    current,
    find: async () => await lookUp(currentState(`find() of '${name}'`)),
    [SCHEME]: scheme,
    [PROVIDE]: provide,
  });
}
