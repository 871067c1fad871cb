// The conditions of a request that only reads, in the order of RFC 9110, section 13.2.2. Express's `req.fresh` knows only two of
// the four, and its versions read them differently.
import type { Request, Response } from 'express';
import { httpError } from '../core/http-errors.js';
import { parseHttpDate } from './http-date.js';

const READING_METHODS = ['GET', 'HEAD', 'QUERY'];

export function isConditional({ headers }: Request): boolean {
  return (
    (headers['if-none-match'] ??
      headers['if-modified-since'] ??
      headers['if-match'] ??
      headers['if-unmodified-since']) !== undefined
  );
}

/** Whether the client has this version already. It throws a 412 if the client asked only for another. */
export function isNotModified(res: Response): boolean {
  const { headers, method } = res.req;
  if (!READING_METHODS.includes(method) || res.statusCode >= 300 || res.headersSent) return false;
  const [tag, modified] = [res.get('ETag'), lastModifiedOf(res)];
  const { 'if-match': wanted, 'if-none-match': known } = headers;
  if (
    wanted === undefined
      ? modified > parseHttpDate(headers['if-unmodified-since'])
      : !matches(wanted, tag, true)
  )
    throw httpError(412);
  // As on any Express route, a reload gets the body.
  if (/(?:^|,)\s*no-cache\s*(?:,|$)/.test(headers['cache-control'] ?? '')) return false;
  return known === undefined
    ? modified <= parseHttpDate(headers['if-modified-since'])
    : matches(known, tag, false);
}

/** The application may have written it in a form of its own. HTTP's dates have whole seconds. */
export function lastModifiedOf(res: Response): number {
  const text = res.get('Last-Modified');
  return parseHttpDate(text) || Math.floor(Date.parse(text ?? '') / 1000) * 1000;
}

function matches(list: string, tag: string | undefined, isStrong: boolean): boolean {
  if (list === '*') return true;
  if (tag === undefined || (isStrong && tag.startsWith('W/'))) return false;
  const opaque = (one: string): string => (isStrong ? one : one.replace(/^W\//, ''));
  // Applications also set tags without quotes.
  return (list.match(/(?:W\/)?"[^"]*"|[^\s,]+/g) ?? []).some((one) => opaque(one) === opaque(tag));
}

const FRESH: PropertyDescriptor = {
  configurable: true,
  get(this: Request): boolean {
    return isNotModified(this.res as Response);
  },
};

/** Calls the app's `res.json` or `res.send`. That makes the ETag and asks `req.fresh`, which meanwhile gives our answer. */
export function sendConditionally(res: Response, sender: 'json' | 'send', body: unknown): void {
  const { req } = res;
  if (!isConditional(req) || Object.hasOwn(req, 'fresh')) return void res[sender](body);
  Object.defineProperty(req, 'fresh', FRESH);
  try {
    res[sender](body);
  } finally {
    Reflect.deleteProperty(req, 'fresh');
  }
}

/** Makes the response a 304, which has no body to describe. */
export function markNotModified(res: Response): void {
  res.statusCode = 304;
  for (const name of ['content-type', 'content-length', 'content-range'])
    if (res.hasHeader(name)) res.removeHeader(name);
}
