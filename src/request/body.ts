import { Readable } from 'node:stream';
import { parse as parseContentType } from 'content-type';
import type { Request } from 'express';
import { httpError } from '../core/http-errors.js';
import type { Steps } from '../core/steps.js';
import { decodeText, quote } from '../core/text.js';
import { markBodyRead } from '../express/requests.js';
import type { RequestState } from './context.js';
import { parseForm } from './form.js';
import { parseJson } from './json-text.js';
import { essenceOf, FORM, holdsFields, isBodyUnread, isJsonType, MULTIPART } from './media-types.js';
import { peekBytes } from './peek.js';
import { byteReader, tooLarge, type ByteReader } from './read-bytes.js';

export const DEFAULT_BODY_LIMIT = 1024 * 1024;

/** Reads and parses request bodies of up to `limit` bytes. */
export class BodyReader {
  readonly #read: ByteReader;

  constructor(readonly limit: number) {
    this.#read = byteReader(limit);
  }

  /** Starts to read an unread body, whose bytes then go to `finish`. A binary body is read only with `asBytes`. */
  begin({ req, res }: RequestState, asBytes = false): Promise<Buffer> | undefined {
    const isEmpty = req.headers['content-length'] === '0';
    if (!isEmpty && !isBodyUnread(req)) return undefined;
    const type = essenceOf(req.headers['content-type']);
    if (!isTextType(type) && (!asBytes || type === MULTIPART)) return undefined;
    if (isEmpty) {
      // No bytes are no fields, but they are an empty text or file.
      if (type && !holdsFields(type)) req.body = isTextType(type) ? '' : Buffer.alloc(0);
      return undefined;
    }
    markBodyRead(req);
    req.body = undefined;
    return this.#read(req, res);
  }

  /** Parses the bytes into `req.body`. */
  finish({ req }: RequestState, bytes: Buffer): void {
    const header = req.headers['content-type'] ?? '';
    req.body = isTextType(essenceOf(header)) ? parseText(bytes, header) : bytes;
  }

  /** Parses a form or JSON body but leaves it unread, for the route's own parser or the rest of the app. */
  *peek({ req, res }: RequestState): Steps<unknown> {
    if (Number(req.headers['content-length']) > this.limit) throw tooLarge(this.limit);
    let bytes = (yield peekBytes(req, res, this.limit)) as Buffer;
    if (bytes.length > this.limit) throw tooLarge(this.limit);
    if (req.headers['content-encoding']) {
      const copy = Object.assign(Readable.from([bytes]), { headers: req.headers });
      bytes = (yield this.#read(copy, res)) as Buffer;
    }
    return parseText(bytes, req.headers['content-type'] ?? '');
  }
}

function isTextType(type: string): boolean {
  return isJsonType(type) || type === FORM || type.startsWith('text/');
}

function parseText(bytes: Buffer, header: string): unknown {
  const type = essenceOf(header);
  const charset = header.includes(';') ? parseContentType(header).parameters.charset : undefined;
  const text = decodeText(bytes, charset, 'The body');
  // A form sent from a file ends in a line break. Its percent-escapes are UTF-8 even when its text is UTF-16.
  if (type === FORM)
    return parseForm(text.trimEnd(), 'form', /^utf/i.test(charset ?? '') ? undefined : charset);
  if (!isJsonType(type)) return text;
  return text === '' ? undefined : parseJson(text);
}

/** Throws a 415, for code that needs a body whose type `BodyReader` does not parse. */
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
