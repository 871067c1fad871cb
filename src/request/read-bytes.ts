// Reads a request's body as bytes. Express's own parsers are not used, because they read an oversized body to its
// end before they refuse it, and may never call back when the client leaves.
import type { IncomingHttpHeaders } from 'node:http';
import type { Readable, Transform } from 'node:stream';
import zlib from 'node:zlib';
import getRawBody from 'raw-body';
import { ClientLeft, httpError } from '../core/http-errors.js';
import { quote } from '../core/text.js';

const DECOMPRESSORS = new Map<string, (() => Transform) | undefined>([
  ['gzip', zlib.createGunzip],
  ['deflate', zlib.createInflate],
  ['br', zlib.createBrotliDecompress],
  // Node has it from 22.15 on.
  ['zstd', (zlib as { createZstdDecompress?: () => Transform }).createZstdDecompress],
]);

export function tooLarge(limit: number): Error {
  return httpError(413, `The body is larger than the limit of ${limit} bytes.`);
}

/** Reads `source` to its end, and undoes its Content-Encoding. `limit` holds both before and after that. */
export function readBytes(source: Readable, headers: IncomingHttpHeaders, limit: number): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const length = Number(headers['content-length']);
    if (length > limit) throw tooLarge(limit);
    if (source.destroyed) throw new ClientLeft();
    const encoding = headers['content-encoding']?.toLowerCase() || 'identity';
    const hasLength = length >= 0 && encoding === 'identity' && !headers['transfer-encoding'];
    if (hasLength && source.readable && !source.readableEncoding)
      return collect(source, length, resolve, reject);

    const decompressor = encoding === 'identity' ? undefined : decompress(source, encoding, limit);
    // raw-body hears of a client's leaving only from the request itself.
    if (decompressor) source.on('close', () => source.readableEnded || reject(new ClientLeft()));

    getRawBody(decompressor ?? source, { limit }, (error, bytes) => {
      if (decompressor) source.unpipe(decompressor.destroy());
      // What is left must be read off, or the connection would stall.
      if (error || decompressor) source.resume();
      if (!error) resolve(bytes);
      else if (error.type === 'entity.too.large') reject(tooLarge(limit));
      else if (error.type === 'request.aborted') reject(new ClientLeft());
      else
        reject(
          httpError(400, `The body is not valid ${headers['content-encoding'] ?? 'data'}: ${error.message}.`),
        );
    });
  });
}

/** A body of a known length needs no limit as it comes. raw-body's bookkeeping would cost a small POST 7% of its time. */
function collect(
  source: Readable,
  length: number,
  resolve: (bytes: Buffer) => void,
  reject: (error: Error) => void,
): void {
  const chunks: Buffer[] = [];
  let missing = length;
  source.on('data', (chunk: Buffer) => {
    if ((missing -= chunk.length) >= 0) chunks.push(chunk);
  });
  source.on('end', () => {
    // Node's own parser sees to the length, but an adapter's request may not.
    if (missing !== 0)
      reject(httpError(400, 'The body is not valid data: request size did not match content length.'));
    else resolve(chunks.length === 1 ? (chunks.pop() as Buffer) : Buffer.concat(chunks.splice(0)));
  });
  source.on('error', (error) =>
    reject(
      source.destroyed ? new ClientLeft() : httpError(400, `The body is not valid data: ${error.message}.`),
    ),
  );
  source.on('close', () => source.readableEnded || reject(new ClientLeft()));
}

function decompress(source: Readable, encoding: string, limit: number): Transform {
  const decompressor = DECOMPRESSORS.get(encoding)?.();
  if (!decompressor)
    throw httpError(
      415,
      `The Content-Encoding ${quote(encoding)} is not supported. Use gzip, deflate or br.`,
    );
  // Compressed bytes can go on without end and yet stand for nothing.
  let size = 0;
  source.on('data', ({ length }: Buffer) => {
    if ((size += length) > limit && !decompressor.destroyed)
      decompressor.destroy(Object.assign(tooLarge(limit), { type: 'entity.too.large' }));
  });
  return source.pipe(decompressor.on('error', () => {}));
}
