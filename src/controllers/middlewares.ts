import type { ErrorRequestHandler, RequestHandler } from 'express';
import type { Rule } from '../core/options.js';

/** An Express middleware, which is either an ordinary one or an error handler. */
export type Middleware = RequestHandler | ErrorRequestHandler;

/**
 * A list of middlewares, which may nest as on an Express route. `CallableFunction` admits error middlewares: naming
 * their type here would leave the parameters of every inline function untyped.
 */
export type Middlewares = readonly (RequestHandler | CallableFunction | Middlewares)[];

export function flatten(list: Middlewares): Middleware[] {
  return (list as readonly unknown[]).flat(Infinity) as Middleware[];
}

export const aMiddlewareList: Rule = [
  'a list, each item a function',
  (value) => Array.isArray(value) && flatten(value).every((item) => typeof item === 'function'),
];
