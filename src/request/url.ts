import type { Request } from 'express';
import { parseQueryAsApp } from '../express/requests.js';

/** The still-encoded path of a request target, in origin or absolute form. */
export function pathOf(url: string): string {
  const end = url.indexOf('?');
  const path = end < 0 ? url : url.slice(0, end);
  return path.startsWith('/') ? path : path.replace(/^[a-z][\w+.-]*:\/\/[^/]*/i, '') || '/';
}

export function withoutLastSlash(path: string): string {
  return path.endsWith('/') ? path.slice(0, -1) : path;
}

/** Writes `%c3` as `%C3`, which means the same. */
export function withCapitalEscapes(path: string): string {
  return path.replace(/%[\da-f]{2}/gi, (escape) => escape.toUpperCase());
}

/** Makes a path safe to redirect to. A leading `//` or `/\` would send the client to another host. */
export function localPath(path: string): string {
  return path.replace(/^[/\\]+/, '/');
}

/** Returns the query string with its `?`, or '' when there is none. */
export function searchOf(url: string): string {
  const start = url.indexOf('?');
  return start < 0 ? '' : url.slice(start);
}

/** Updates `req.query` after `req.url` has changed, since Express 4 parses the query only once. */
export function refreshQuery(req: Request): void {
  if (!Object.getOwnPropertyDescriptor(req, 'query')?.writable) return;
  req.query = parseQueryAsApp(req, searchOf(req.url).slice(1)) ?? req.query;
}

/**
 * Whether Express uses this URL's path as is. Others go through `url.parse`, which escapes some characters that a
 * guard's path may contain.
 */
export function isReadAsWritten(url: string): boolean {
  return url.startsWith('/') && !/[#\s]/.test(url);
}
