import { Readable } from 'node:stream';
import bodyParser from 'body-parser';
import { parse as parseContentType } from 'content-type';
import type { Request, Response } from 'express';
import { messageOf } from '../core/errors.js';
import { ClientLeft, httpError } from '../core/http-errors.js';
import type { Steps } from '../core/steps.js';
import { decodeText, quote } from '../core/text.js';
import { markBodyRead } from '../express/requests.js';
import type { RequestState } from './context.js';
import { whenFinished } from './finished.js';
import { parseForm } from './form.js';
import { parseJson } from './json-text.js';
import { essenceOf, FORM, isBodyUnread, isJsonType, MULTIPART } from './media-types.js';
import { peekBytes } from './peek.js';
import { isPlainBody, readPlainBody } from './plain-body.js';

export const DEFAULT_BODY_LIMIT = 1024 * 1024;

/** body-parser reads and inflates. Decoding is ours, because its own replaces bad bytes silently. */
export class BodyReader {
  readonly #raw: ReturnType<typeof bodyParser.raw>;

  constructor(readonly limit: number) {
    this.#raw = bodyParser.raw({ type: () => true, limit });
  }

  /** Gives the bytes for `finish`, unless something else has read them. Types that are not text are read only `asBytes`. */
  begin({ req, res }: RequestState, asBytes = false): Promise<Buffer> | undefined {
    if (!isBodyUnread(req)) return undefined;
    const type = essenceOf(req.headers['content-type']);
    if (!isTextType(type) && (!asBytes || type === MULTIPART)) return undefined;
    markBodyRead(req);
    req.body = undefined;
    return isPlainBody(req, this.limit) ? readPlainBody(req) : this.#bytes(req, res);
  }

  /** Fills `req.body`, and gives its type. */
  finish({ req }: RequestState, bytes: Buffer): string {
    const header = req.headers['content-type'] ?? '';
    const type = essenceOf(header);
    // Should parsing fail, body-parser's bytes must not stay there.
    req.body = undefined;
    req.body = isTextType(type) ? parseText(bytes, header) : bytes;
    return type;
  }

  /** The value of an unread form or JSON body. It stays unread, for the route's own parser or for the rest of the app. */
  *peek({ req, res }: RequestState): Steps<unknown> {
    if (Number(req.headers['content-length']) > this.limit) throw this.#tooLarge();
    let bytes = (yield peekBytes(req, res, this.limit)) as Buffer;
    if (bytes.length > this.limit) throw this.#tooLarge();
    if (req.headers['content-encoding']) {
      const copy = Object.assign(Readable.from([bytes], { objectMode: false }), { headers: req.headers });
      bytes = (yield this.#bytes(copy as unknown as Request, res)) as Buffer;
    }
    return parseText(bytes, req.headers['content-type'] ?? '');
  }

  #tooLarge(): Error {
    return httpError(413, `The body is larger than the limit of ${this.limit} bytes.`);
  }

  #bytes(req: Request, res: Response): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      // body-parser would read an oversized body to its end before saying so.
      if (Number(req.headers['content-length']) > this.limit) return reject(this.#tooLarge());
      this.#raw(req, res, (error?: { type?: string; encoding?: string }) => {
        if (!error && Buffer.isBuffer(req.body)) resolve(req.body);
        else if (!error || error.type === 'request.aborted') reject(new ClientLeft());
        else if (error.type === 'entity.too.large') reject(this.#tooLarge());
        else if (error.type === 'encoding.unsupported')
          reject(
            httpError(
              415,
              `The Content-Encoding ${quote(error.encoding ?? '')} is not supported. Use gzip, deflate or br.`,
            ),
          );
        else
          reject(
            httpError(
              400,
              `The body is not valid ${req.headers['content-encoding'] ?? 'data'}: ${messageOf(error)}.`,
            ),
          );
      });
      // It may never call back when the client leaves inside a compressed body.
      if (req.headers['content-encoding']) whenFinished(res, () => reject(new ClientLeft()));
      if (req.headers['content-length'] === undefined) {
        let size = 0;
        req.on('data', (chunk: Buffer) => (size += chunk.length) > this.limit && reject(this.#tooLarge()));
      }
    });
  }
}

function isTextType(type: string): boolean {
  return isJsonType(type) || type === FORM || type.startsWith('text/');
}

function parseText(bytes: Buffer, header: string): unknown {
  const type = essenceOf(header);
  const charset = header.includes(';') ? parseContentType(header).parameters.charset : undefined;
  const text = decodeText(bytes, charset, 'The body');
  // A form from a file ends in a line break, and its escapes are never UTF-16 even if it is.
  if (type === FORM)
    return parseForm(text.trimEnd(), 'form', /^utf/i.test(charset ?? '') ? undefined : charset);
  if (!isJsonType(type)) return text;
  return text === '' ? undefined : parseJson(text);
}

/** For code that needs a body which the reader left alone. */
export function refuseUnreadBody(req: Request): never {
  const type = essenceOf(req.headers['content-type']);
  if (type === MULTIPART)
    throw httpError(
      415,
      `This URL does not read ${MULTIPART}: the server needs the uploads() middleware for that.`,
    );
  const found = type ? `A body of type ${quote(type)}` : 'A body with no Content-Type';
  throw httpError(415, `${found} cannot be read here. Send application/json or ${FORM}.`);
}
