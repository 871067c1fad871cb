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

/** For a redirect. A leading `//` or `/\` would send the client to another host. */
export function localPath(path: string): string {
  return path.replace(/^[/\\]+/, '/');
}

/** The query with its `?`, or the empty string. */
export function searchOf(url: string): string {
  const start = url.indexOf('?');
  return start < 0 ? '' : url.slice(start);
}

/** Call after `req.url` changed: Express 4 parses the query once and keeps it. */
export function refreshQuery(req: Request): void {
  if (!Object.getOwnPropertyDescriptor(req, 'query')?.writable) return;
  req.query = parseQueryAsApp(req, searchOf(req.url).slice(1)) ?? req.query;
}

/** Express takes the path of any other target from `url.parse`, which escapes characters that a guard may name. */
export function isReadAsWritten(url: string): boolean {
  return url.startsWith('/') && !/[#\s]/.test(url);
}
