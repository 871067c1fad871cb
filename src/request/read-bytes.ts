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
  // Node has zstd only from version 22.15.
  ['zstd', (zlib as { createZstdDecompress?: () => Transform }).createZstdDecompress],
]);

export function tooLarge(limit: number): Error {
  return httpError(413, `The body is larger than the limit of ${limit} bytes.`);
}

/** Reads `source` to its end and decompresses it. `limit` applies to both the compressed and the final size. */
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
    // raw-body reads from the decompressor here, so it would not notice that the client has left.
    if (decompressor) source.on('close', () => source.readableEnded || reject(new ClientLeft()));

    getRawBody(decompressor ?? source, { limit }, (error, bytes) => {
      if (decompressor) source.unpipe(decompressor.destroy());
      // The rest of the body must be drained, or the connection would stall.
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

/** Reads a body of known length, which needs no running limit. raw-body would cost a small POST 7% of its time. */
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
    // Node's HTTP parser enforces the length, but a request that an adapter built may not match it.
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
  // The compressed size is limited too, because an endless input can decompress to nothing.
  let size = 0;
  source.on('data', ({ length }: Buffer) => {
    if ((size += length) > limit && !decompressor.destroyed)
      decompressor.destroy(Object.assign(tooLarge(limit), { type: 'entity.too.large' }));
  });
  return source.pipe(decompressor.on('error', () => {}));
}
