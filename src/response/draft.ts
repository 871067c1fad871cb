import type { OutgoingHttpHeader, ServerResponse } from 'node:http';
import type { Method } from './buffered-calls.js';

/** A response's headers, by name. */
export type Headers = Record<string, OutgoingHttpHeader>;

/** Copies the headers that are set so far, under their names as they will be sent. */
export function headersOf(res: ServerResponse): Headers {
  // Node has this method on every outgoing message, though its types give it only to requests.
  const names = (res as unknown as { getRawHeaderNames(): string[] }).getRawHeaderNames();
  const copy = (value: OutgoingHttpHeader = ''): OutgoingHttpHeader =>
    Array.isArray(value) ? [...value] : value;
  return Object.fromEntries(names.map((name) => [name, copy(res.getHeader(name))]));
}

/** Returns a function that puts the response's status and headers back as they are now. */
export function keepHead(res: ServerResponse): () => void {
  const { statusCode, statusMessage } = res;
  const headers = JSON.stringify(headersOf(res));
  return () => {
    Object.assign(res, { statusCode, statusMessage });
    for (const name of res.getHeaderNames()) res.removeHeader(name);
    for (const [name, value] of Object.entries(JSON.parse(headers) as Headers)) res.setHeader(name, value);
  };
}

/**
 * A response that is made but not written. Its status and headers are on `res`, and its bytes are here. Wrappers of
 * `res.end`, as of compression and sessions, can be used only once, so they must not see it before it is final.
 */
export class Draft {
  /** It stays unset if the response was streamed, or written by other means. */
  body: Buffer | undefined;

  constructor(readonly res: ServerResponse) {}

  /** Keeps the bytes with which `send` ends the response. They have passed through the app's own `res.json`. */
  capture(send: () => void): void {
    const res = this.res as unknown as { end: Method };
    const { end } = res;
    const capturingEnd: Method = (chunk, encoding) => {
      if (this.res.headersSent) return end.call(res, chunk, encoding);
      this.body = Buffer.isBuffer(chunk)
        ? chunk
        : Buffer.from((chunk ?? '') as string, encoding as BufferEncoding);
      return res;
    };
    res.end = capturingEnd;
    try {
      send();
    } finally {
      res.end = end;
    }
  }
}
