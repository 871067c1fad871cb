import type { Response } from 'express';
import createError from 'http-errors';
import { aBoolean, anObject, aPath, aString, between, checkOptions, checkValue } from './options.js';
import type { InputProblem } from './schema.js';
import { needsReport, reportNoMore } from './report.js';
import { shareClass } from './share-class.js';

/** The shape of the errors that `abort`, `http-errors` and body-parser make. */
export interface HttpError extends Error {
  status: number;
  expose: boolean;
  /** Headers to send with the error response. */
  headers?: Record<string, string | number | string[]>;
  /** The `data` option that was passed to `abort`. */
  data?: Record<string, unknown>;
  /** The problems that validation found in the request's input. */
  problems?: InputProblem[];
}

/** What `abort` can add to the error response. */
export interface AbortOptions {
  /** Headers to send with the error, such as `Retry-After`. */
  headers?: HttpError['headers'];
  /** Extra members for the JSON body of the error, beside `title` and `detail`. */
  data?: object;
}

/** Says how `redirect` sends the request to its new location. */
export interface RedirectOptions {
  /** The status of the redirect. The default is 302. */
  status?: number;
  /** Whether to route the request again from the router's root, without telling the client. */
  internal?: boolean;
}

/** Thrown by `redirect` to end the method. It is caught like an error, but never handled as one. */
export class Redirect extends Error {
  static {
    shareClass(this, 'Redirect');
  }

  constructor(
    readonly location: string,
    readonly status: number,
    readonly internal: boolean,
  ) {
    super('redirect() was called where nothing handles it. In a plain route, use res.redirect().');
  }

  send(res: Response): void {
    res.redirect(this.status, this.location);
  }
}

/**
 * Whether `error` comes from `abort`, bad input or `http-errors`. A bare `status` is not enough: HTTP clients
 * put the upstream's status on their errors.
 * @example onError: (state, error) => { if (!isHttpError(error)) logger.error(error); }
 */
export function isHttpError(error: unknown): error is HttpError {
  return createError.isHttpError(error) && error.status >= 400 && error.status <= 599;
}

export function httpError(status: number, detail?: string, headers?: HttpError['headers']): HttpError {
  const properties = { expose: true, ...(headers && { headers }) };
  return detail ? createError(status, detail, properties) : createError(status, properties);
}

export const RETRY_SOON = Object.freeze({ 'Retry-After': '1' });

/**
 * Has a library's error answered with a 503, unless it has a status. It does not become an HTTP error, which the router
 * would keep from the application's error handlers.
 */
export function markAsBusy(error: unknown): void {
  if (!(error instanceof Error) || 'status' in error || 'statusCode' in error || !Object.isExtensible(error))
    return;
  const hidden = (value: unknown): PropertyDescriptor => ({ value, writable: true, configurable: true });
  reportNoMore(Object.defineProperties(error, { status: hidden(503), headers: hidden(RETRY_SOON) }));
}

export function isBusy(error: unknown): boolean {
  return !needsReport(error) && (error as HttpError).status === 503;
}

/**
 * Ends the request with an HTTP error. The client sees `detail`.
 * @example return (await shelf.find(id)) ?? abort(404, 'No such book');
 */
export function abort(status: number, detail?: string, options: AbortOptions = {}): never {
  checkValue('abort: the status', status, between(400, 599));
  checkOptions('abort', options, { headers: anObject, data: anObject });
  const error = httpError(status, detail === undefined ? undefined : String(detail), options.headers);
  throw options.data ? Object.assign(error, { data: options.data, [SENDS_DATA]: true }) : error;
}

const SENDS_DATA = Symbol.for('express-pecan sends data');

/** Returns an error's `data` only if `abort` set it. On other errors it may hold an upstream server's response. */
export function dataToSend(error: HttpError): object | undefined {
  return SENDS_DATA in error ? error.data : undefined;
}

/**
 * Ends the method with a redirect.
 * @example redirect('/books/', { status: 303 });
 */
export function redirect(location: string, options: RedirectOptions = {}): never {
  checkOptions('redirect', options, { status: between(300, 399), internal: aBoolean });
  checkValue('redirect: the location', location, options.internal ? aPath : aString);
  throw new Redirect(location, options.status ?? 302, options.internal ?? false);
}

/** Thrown to hand the request back to Express. It is not handled as an error. */
export class PassOn extends Error {
  static {
    shareClass(this, 'PassOn');
  }

  /** `signal` is for Express's `next`. With `undoesWork`, the request's transaction is rolled back first. */
  constructor(
    readonly signal?: unknown,
    readonly undoesWork = false,
  ) {
    super(
      'passOn() was called outside pecanRouter, or after the response had begun. In a plain route, use next().',
    );
  }
}

/**
 * Ends the method, and lets the rest of the app have the request. Its transaction is rolled back.
 * @example if (id === 'me') passOn();
 */
export function passOn(): never {
  throw new PassOn(undefined, true);
}

/** Thrown to stop work once the client has left or has been answered. It is not handled as an error. */
export class ClientLeft extends Error {
  static {
    shareClass(this, 'ClientLeft');
  }
}

/** The reason for aborting work whose response nobody will read. It is not handled as an error. */
export class Abandoned extends Error {
  static {
    shareClass(this, 'Abandoned');
  }

  // Callers of `fetch` and of Node's own functions recognise an abort by this name and code.
  override readonly name = 'AbortError';
  readonly code = 'ABORT_ERR';

  /** Set `losesWork` when the stopped code did not opt in, as it does by using the signal. The loss is then reported. */
  constructor(
    message: string,
    readonly losesWork = false,
  ) {
    super(message);
  }
}

/** Finds an `Abandoned` in `error` or its chain of causes, since libraries wrap errors in their own. */
export function abandonmentIn(error: unknown, depth = 4): Abandoned | undefined {
  if (error instanceof Abandoned) return error;
  return depth > 0 && error instanceof Error ? abandonmentIn(error.cause, depth - 1) : undefined;
}

const REASON = Symbol.for('express-pecan.reason');

/** Marks `error` as a stand-in for `reason`, for a library that would alter or wrap the reason itself. */
export function standInFor(reason: unknown, error: Error): Error {
  return Object.defineProperty(error, REASON, { value: reason });
}

/** Returns the reason of a stand-in that `thrown` is or wraps. An application's own HTTP error is left as it is. */
export function reasonBehind(thrown: unknown): unknown {
  let error = thrown;
  for (let depth = 0; depth < 4 && error instanceof Error; depth++) {
    if (REASON in error) return error[REASON];
    if (isHttpError(error)) break;
    // Sequelize and TypeORM have their own names for a cause.
    error = error.cause ?? Reflect.get(error, 'parent') ?? Reflect.get(error, 'driverError');
  }
  return thrown;
}
