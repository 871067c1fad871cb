import { ServerResponse, type OutgoingHttpHeader } from 'node:http';
import { types } from 'node:util';

/** Puts the arguments of a `writeHead` call on `res`, where they can still be read and changed. */
export function applyWriteHead(res: ServerResponse, [status, second, third]: unknown[]): void {
  // For an invalid status, Node's own method throws the usual error and leaves the response unchanged.
  if (!isStatus(status)) ServerResponse.prototype.writeHead.call(res, status as number);
  res.statusCode = status as number;
  if (typeof second === 'string') res.statusMessage = second;
  const headers = typeof second === 'string' ? third : (third ?? second);
  if (!Array.isArray(headers)) {
    for (const [name, value] of Object.entries(headers ?? {}))
      res.setHeader(name, value as OutgoingHttpHeader);
    return;
  }
  const flat = (Array.isArray(headers[0]) ? headers.flat() : headers) as string[];
  for (let at = 0; at < flat.length; at += 2) res.removeHeader(flat[at] as string);
  for (let at = 0; at < flat.length; at += 2) res.appendHeader(flat[at] as string, flat[at + 1] as string);
}

function isStatus(value: unknown): boolean {
  const code = (value as number) | 0;
  return code >= 100 && code <= 999;
}

const BAD_REASON = /[^\t\x20-\x7e\x80-\xff]/;

/** Throws Node's error for an invalid status line at once, since a buffered call runs after its caller has returned. */
export function checkStatusLine(res: ServerResponse): void {
  if (!isStatus(res.statusCode) || BAD_REASON.test(res.statusMessage ?? ''))
    ServerResponse.prototype.writeHead.call(res, res.statusCode);
}

/** Throws Node's error for an invalid body chunk or encoding at once, before the call is buffered. */
export function checkChunk(res: ServerResponse, chunk: unknown, encoding: unknown): void {
  if (typeof chunk !== 'string' && !types.isUint8Array(chunk))
    ServerResponse.prototype.write.call(res, chunk, 'utf8');
  if (typeof chunk === 'string' && encoding && typeof encoding === 'string' && encoding !== 'buffer')
    Buffer.from(' ', encoding as BufferEncoding);
}
