import type { IncomingMessage } from 'node:http';
import type { Rule } from '../core/options.js';
import { isBodyMarkedRead } from '../express/requests.js';

export const FORM = 'application/x-www-form-urlencoded';
export const MULTIPART = 'multipart/form-data';

/** The HTTP methods that are expected to bring a body. */
export const BODY_METHODS: readonly string[] = ['POST', 'PUT', 'PATCH'];

/** The HTTP methods that are expected to store nothing. */
export const READING_METHODS: readonly string[] = ['GET', 'HEAD', 'OPTIONS'];

export const aMediaType: Rule = [
  "a content type such as 'text/plain'",
  (value) => typeof value === 'string' && /^[\w*.+-]+\/[\w*.+-]+ *(;[ -~]*)?$/.test(value),
];

/** Returns a Content-Type header in lower case and without parameters, or '' when there is none. */
export function essenceOf(header: unknown): string {
  if (typeof header !== 'string') return '';
  const end = header.indexOf(';');
  return (end < 0 ? header : header.slice(0, end)).trim().toLowerCase();
}

export function isJsonType(essence: string): boolean {
  return essence === 'application/json' || essence.endsWith('+json');
}

/** Whether the request has a body. Unlike in the type-is package, `Content-Length: 0` counts as no body. */
export function hasBody({ headers }: IncomingMessage): boolean {
  return headers['transfer-encoding'] !== undefined || Number(headers['content-length']) > 0;
}

/** The key for the number of bytes that were buffered on a request just after `peekBytes` put its body back. */
const PUT_BACK = Symbol.for('express-pecan put back');

type Message = IncomingMessage & { [PUT_BACK]?: number };

/** Whether a body is waiting to be read. `req.body` cannot tell: Express 4's parsers set it even when they skip. */
export function isBodyUnread(req: Message): boolean {
  if (!hasBody(req) || isBodyMarkedRead(req) || req.readableEnded) return false;
  return !req.readableDidRead || req.readableLength >= (req[PUT_BACK] ?? Infinity);
}

export function markBodyPutBack(req: Message): void {
  req[PUT_BACK] = req.readableLength;
}

/** Whether a body of this type has named fields. */
export function holdsFields(type: string): boolean {
  return isJsonType(type) || type === FORM || type === MULTIPART;
}
