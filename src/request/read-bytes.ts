// body-parser reads and decompresses. Decoding is ours, because its own replaces invalid bytes in silence.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { Readable } from 'node:stream';
import bodyParser from 'body-parser';
import onFinished from 'on-finished';
import { ClientLeft, httpError } from '../core/http-errors.js';
import { quote } from '../core/text.js';

/** A request, or another stream with a request's headers. */
type Source = Readable & Pick<IncomingMessage, 'headers'> & { body?: unknown };

/** Reads a body to its end, and decompresses it. */
export type ByteReader = (source: Source, res: ServerResponse) => Promise<Buffer>;

export function tooLarge(limit: number): Error {
  return httpError(413, `The body is larger than the limit of ${limit} bytes.`);
}

/** `limit` applies to both the compressed and the final size. */
export function byteReader(limit: number): ByteReader {
  const parse = bodyParser.raw({ type: () => true, limit });
  return (source, res) =>
    new Promise((resolve, reject) => {
      if (Number(source.headers['content-length']) > limit) throw tooLarge(limit);
      if (source.destroyed) throw new ClientLeft();
      const parsed = needsRelay(source) ? relay(source, limit, reject) : source;
      parse(parsed as IncomingMessage, res, (error?: ParserError) => {
        if (error) reject(explain(error, source, limit));
        else resolve(parsed.body as Buffer);
        parsed.body = undefined;
      });
    });
}

/**
 * body-parser reads a request to its end before it refuses it, which only a known length makes harmless. It also skips
 * one whose socket is not readable, as on serverless hosts. It does neither to a stream that is not a request.
 */
function needsRelay(source: Source): boolean {
  const { 'content-encoding': encoding, 'transfer-encoding': transfer } = source.headers;
  return !!encoding || !!transfer || !!onFinished.isFinished(source as IncomingMessage);
}

/** Passes the bytes on to a new stream. `source` flows to its end whatever happens, or its connection would stall. */
function relay(source: Source, limit: number, fail: (error: Error) => void): Source {
  const copy = Object.assign(new Readable({ read() {} }), { headers: source.headers });
  let size = 0;
  source.on('data', (chunk: Buffer) => {
    if (size > limit) return;
    size += chunk.length;
    // The compressed size is limited too, because an endless input can decompress to nothing.
    if (size > limit) fail(tooLarge(limit));
    else copy.push(chunk);
  });
  source.on('end', () => copy.push(null));
  source.on('close', () => source.readableEnded || fail(new ClientLeft()));
  source.resume();
  return copy;
}

type ParserError = Error & { type?: string };

function explain({ type, message }: ParserError, { headers }: Source, limit: number): Error {
  const encoding = headers['content-encoding'] ?? 'data';
  if (type === 'entity.too.large') return tooLarge(limit);
  if (type === 'request.aborted') return new ClientLeft();
  if (type === 'encoding.unsupported')
    return httpError(
      415,
      `The Content-Encoding ${quote(encoding)} is not supported. Use gzip, deflate or br.`,
    );
  return httpError(400, `The body is not valid ${encoding}: ${message}.`);
}
