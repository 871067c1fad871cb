import type { Response } from 'express';
import createError from 'http-errors';
import { aBoolean, anObject, aPath, aString, between, checkOptions, checkValue } from './options.js';
import type { InputProblem } from './schema.js';
import { shareClass } from './share-class.js';

/** The shape of the errors that `abort`, `http-errors` and body-parser make. */
export interface HttpError extends Error {
  status: number;
  expose: boolean;
  headers?: Record<string, string | number | string[]>;
  /** What `abort` was given. */
  data?: Record<string, unknown>;
  /** What validation found wrong. */
  problems?: InputProblem[];
}

export interface AbortOptions {
  headers?: HttpError['headers'];
  /** Further members of the problem. */
  data?: object;
}

export interface RedirectOptions {
  /** 302 unless given. */
  status?: number;
  /** Dispatch again from the router's root, without telling the client. */
  internal?: boolean;
}

/** Thrown by `redirect`. It travels like an error but is never treated as one. */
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

/** Only `abort`'s is meant for the client. Another error's `data` may be an upstream's answer. */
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

/** Stops work for a client that has gone, or has had its answer. Like a redirect, it is not treated as an error. */
export class ClientLeft extends Error {
  static {
    shareClass(this, 'ClientLeft');
  }
}

/** Why work was stopped whose answer nobody will read. Like a redirect, it is not treated as an error. */
export class Abandoned extends Error {
  static {
    shareClass(this, 'Abandoned');
  }

  // What callers of `fetch` and of Node's own functions look for.
  override readonly name = 'AbortError';
  readonly code = 'ABORT_ERR';

  /** `losesWork` if the code that it stops did not ask to be, as it does by using the signal. */
  constructor(
    message: string,
    readonly losesWork = false,
  ) {
    super(message);
  }
}

/** Libraries wrap what they are given in errors of their own. */
export function abandonmentIn(error: unknown, depth = 4): Abandoned | undefined {
  if (error instanceof Abandoned) return error;
  return depth > 0 && error instanceof Error ? abandonmentIn(error.cause, depth - 1) : undefined;
}
