import type { IncomingMessage } from 'node:http';
import type { Rule } from '../core/options.js';
import { isBodyMarkedRead } from '../express/requests.js';

export const FORM = 'application/x-www-form-urlencoded';
export const MULTIPART = 'multipart/form-data';

/** The HTTP methods that are expected to bring a body. */
export const BODY_METHODS: readonly string[] = ['POST', 'PUT', 'PATCH'];

export const aMediaType: Rule = [
  "a content type such as 'text/plain'",
  (value) => typeof value === 'string' && /^[\w*.+-]+\/[\w*.+-]+ *(;[ -~]*)?$/.test(value),
];

/** A Content-Type header in lower case and without parameters; empty when there is none. */
export function essenceOf(header: unknown): string {
  if (typeof header !== 'string') return '';
  // The literal, which later comparisons can tell by its address.
  if (header === 'application/json') return 'application/json';
  const end = header.indexOf(';');
  return (end < 0 ? header : header.slice(0, end)).trim().toLowerCase();
}

export function isJsonType(essence: string): boolean {
  return essence === 'application/json' || essence.endsWith('+json');
}

/** Unlike type-is's test, `Content-Length: 0` is no body. */
export function hasBody({ headers }: IncomingMessage): boolean {
  const length = headers['content-length'];
  if (headers['transfer-encoding'] !== undefined) return true;
  // Its first digit mostly tells, and it is asked often enough for parsing to show in a profile.
  return length !== undefined && ((length >= '1' && length < ':') || Number(length) > 0);
}

/** How many bytes were waiting when a body that was only looked at was put back. */
const PUT_BACK = Symbol.for('express-pecan put back');

type Message = IncomingMessage & { [PUT_BACK]?: number };

/** `req.body` is no guide: Express 4's parsers set it to `{}` even when they skip a request. */
export function isBodyUnread(req: Message): boolean {
  if (!hasBody(req) || isBodyMarkedRead(req) || req.readableEnded) return false;
  return !req.readableDidRead || req.readableLength >= (req[PUT_BACK] ?? Infinity);
}

export function markBodyPutBack(req: Message): void {
  req[PUT_BACK] = req.readableLength;
}
