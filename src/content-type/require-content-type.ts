import { METHODS } from 'node:http';
import type { Request, RequestHandler } from 'express';
import typeIs from 'type-is';
import { httpError, type HttpError } from '../core/http-errors.js';
import { checkOptions, checkValue, either, isObject, listOf } from '../core/options.js';
import { quote } from '../core/text.js';
import { aMediaType, essenceOf, hasBody } from '../request/media-types.js';

type Types = string | readonly string[];

/** The accepted media types, either for all HTTP methods or by method, as in `{ POST: 'application/json' }`. */
export type ContentTypes = Types | { readonly [method: string]: Types };

const someTypes = either(aMediaType, listOf(aMediaType));
const RULES_BY_METHOD = Object.fromEntries(METHODS.map((method) => [method, someTypes]));

export function toTypeList(types: Types): string[] {
  return [types].flat().map(essenceOf);
}

/** Returns a 415 error if the request has a body whose media type is none of `types`. */
export function refuseContentType(req: Request, types: string[]): HttpError | undefined {
  const type = essenceOf(req.headers['content-type']);
  if (!hasBody(req) || types.includes(type) || (type && types.length > 0 && typeIs.is(type, types)))
    return undefined;
  const found = type ? `The body's type is ${quote(type)}` : 'The body has no Content-Type';
  const accepted = types.join(', ');
  return httpError(415, `${found}. Accepted: ${accepted || 'no body'}.`, { Accept: accepted });
}

/**
 * Returns middleware that answers 415 when a request has a body whose media type is not among `types`.
 * @example app.use('/api', requireContentType({ POST: 'application/json' }));
 */
export function requireContentType(types: ContentTypes): RequestHandler {
  if (isObject(types)) checkOptions('requireContentType', types, RULES_BY_METHOD);
  else checkValue('requireContentType: the types', types, someTypes);
  const byMethod = isObject(types) ? types : Object.fromEntries(METHODS.map((method) => [method, types]));
  const lists = new Map(
    Object.entries(byMethod).map(([method, list]) => [method, list && toTypeList(list as Types)]),
  );

  return function requireContentType(req, _res, next) {
    const list = lists.get(req.method);
    next(list && refuseContentType(req, list));
  };
}
