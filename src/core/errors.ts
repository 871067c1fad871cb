import { shareClass } from './share-class.js';
import type { Warning } from './warnings.js';

/** Every code the package can throw. A test keeps this equal to the table in docs/reference/errors.md. */
export const ERROR_CODES = {
  PECAN_UNKNOWN_OPTION: 'An option name is not recognised.',
  PECAN_INVALID_OPTION: 'An option or argument has an unusable value.',
  PECAN_INVALID_DECORATOR: 'A decorator is on something that it cannot mark.',
  PECAN_INVALID_CONTROLLER: 'A controller, or a special member of one, has the wrong shape.',
  PECAN_INVALID_HOOK: 'A hook is not an object with at least one phase.',
  PECAN_PYTHON_SPELLING: 'A member has its Python name and would be ignored.',
  PECAN_ROUTE_CLASH: 'Two members claim the same URL.',
  PECAN_WHEN_WITHOUT_BASE: 'A `when` names a method that is not exposed.',
  PECAN_UNKNOWN_ACTION: 'A custom action has no exposed method.',
  PECAN_UNKNOWN_CHECK: 'A `secure` names a method that the parent lacks.',
  PECAN_UNGUARDED_PATH: 'A controller is reachable both behind a check and with none.',
  PECAN_BODY_ALREADY_READ: 'Something tried to read a form that uploads() had read.',
  PECAN_INCOMPATIBLE_COPY: 'Two copies of the package in one process cannot read the same metadata.',
  PECAN_UNSUPPORTED_HOST: 'This version of Express or Node lacks a part that guards or hooks depend on.',
  PECAN_UNKNOWN_RENDERER: 'A template names a renderer that is not registered.',
  PECAN_NO_CONTEXT: 'A helper that needs a request was called outside one.',
  PECAN_NO_IDENTITY: 'An identity was asked for its user before it had passed, or after it found nobody.',
  PECAN_INVALID_RESULT: 'A method returned something that cannot be used or fails its `returns` schema.',
  PECAN_THROWN_SIGNAL: 'A value was thrown that Express would not treat as an error.',
  PECAN_REDIRECT_LOOP: 'One request made more than ten internal redirects.',
  PECAN_JSON_CYCLE: 'A value to encode contains itself.',
  PECAN_NO_TRANSACTION: 'A transaction was used while there was none, or after its end.',
  PECAN_NO_CONNECTION: 'A transaction waited too long for a database connection. The client gets a 503.',
  PECAN_COMMIT_BLOCKED:
    'A transaction was rolled back, because a cursor was open or a `run` had done only part of its work.',
  PECAN_NOT_RECORDED:
    'A method with `idempotency` gave an answer that cannot be recorded, so it was rolled back.',
  PECAN_RESPONSE_HELD: 'An `after` hook or a filter sent a response of its own. Reported, never thrown.',
  PECAN_ERROR_PAGE_FAILED: 'An error page is missing or failed. Reported, never thrown.',
  PECAN_INVALID_CONFIG: 'The configuration is missing, cannot be loaded or is not an object.',
  PECAN_COMMAND_FAILED: 'A `pecan` command could not do its job.',
  PECAN_INVALID_PLUGIN: 'A plugin or a command has the wrong shape, a taken name or a bad schedule.',
  PECAN_PLUGIN_TIMEOUT: 'A plugin overran its `timeout`, or the time to shut down. Reported, never thrown.',
  PECAN_MISSING_PEER: 'An optional package that this feature needs is not installed.',
  PECAN_UNREADABLE_STATE:
    'A stored cron window, event or idempotency record is torn, or from a newer release.',
} as const;

/** The `code` of a `PecanError`. Each one is explained in docs/reference/errors.md. */
export type ErrorCode = keyof typeof ERROR_CODES | Warning['code'];

/** A mistake in the application, as opposed to one in a request. */
export class PecanError extends Error {
  static {
    shareClass(this, 'PecanError');
  }

  override readonly name = 'PecanError';

  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: { cause?: unknown },
  ) {
    super(`${message} [${code}]`, options);
  }
}

/** Whether `next` would take this for an error. Express reads falsy values, 'route' and 'router' as signals. */
export function isErrorToExpress(value: unknown): boolean {
  return !!value && value !== 'route' && value !== 'router';
}

/** Wraps a thrown value that `next` would take for a signal, such as `undefined` or 'route', in an error. */
export function asError(thrown: unknown): unknown {
  if (isErrorToExpress(thrown)) return thrown;
  const shown = typeof thrown === 'string' ? `'${thrown}'` : String(thrown);
  return new PecanError('PECAN_THROWN_SIGNAL', `${shown} was thrown. Throw an Error instead.`);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException).code;
}
