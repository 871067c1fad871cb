import { brotliDecompressSync, constants, gunzipSync, inflateSync } from 'node:zlib';
import type { Response } from 'express';
import { codeOf } from '../core/errors.js';
import { essenceOf } from '../request/media-types.js';

const SAMPLE_BYTES = 1024;
const WHITESPACE = Buffer.from('\t\n\r');
const ZSTD_MAGIC = Buffer.from('28b52ffd', 'hex');
const whole = { maxOutputLength: 64 * 1024 };
const partial = { ...whole, finishFlush: constants.Z_SYNC_FLUSH };

/** Each throws for bytes that cannot be the start of its encoding. */
const CHECKS: Record<string, (start: Buffer, isWhole: boolean) => unknown> = {
  gzip: (start, isWhole) => gunzipSync(start, isWhole ? whole : partial),
  deflate: (start, isWhole) => inflateSync(start, isWhole ? whole : partial),
  br: (start, isWhole) =>
    brotliDecompressSync(
      start,
      isWhole ? whole : { ...partial, finishFlush: constants.BROTLI_OPERATION_FLUSH },
    ),
  zstd(start) {
    if (!start.subarray(0, 4).equals(ZSTD_MAGIC)) throw new Error('No zstd frame.');
  },
};

/**
 * Passes the chunks on, but first drops Content-Encoding and Content-Length if the bytes contradict them. `new
 * Response(fetched.body, fetched)` has a decoded body with the encoded one's headers, and only its bytes show it.
 */
export async function* correctingEncoding(
  source: AsyncIterable<Uint8Array>,
  res: Response,
): AsyncIterable<Uint8Array> {
  let start: Buffer | undefined = Buffer.alloc(0);
  for await (const chunk of source) {
    if (!start) yield chunk;
    else if ((start = Buffer.concat([start, chunk])).length >= SAMPLE_BYTES || isEventStream(res)) {
      correctHeaders(res, start.subarray(0, SAMPLE_BYTES), false);
      yield start;
      start = undefined;
    }
  }
  if (!start) return;
  correctHeaders(res, start, true);
  if (start.length > 0) yield start;
}

function isEventStream(res: Response): boolean {
  return essenceOf(res.getHeader('content-type')) === 'text/event-stream';
}

function correctHeaders(res: Response, start: Buffer, isWhole: boolean): void {
  // When several encodings are listed, the last one is the outermost.
  const encoding =
    /(?:x-)?([a-z]*)$/.exec(String(res.getHeader('content-encoding')).toLowerCase())?.[1] ?? '';
  // The encoding cannot be recognised from a partial body (206) or an absent one (304).
  if (!Object.hasOwn(CHECKS, encoding) || res.statusCode === 206 || res.statusCode === 304) return;
  const length = res.getHeader('content-length');
  const hasOtherLength = isWhole && length !== undefined && Number(length) !== start.length;
  // A wrong guess must not make the body spill into the connection's next response.
  if (!isWhole || hasOtherLength) res.removeHeader('content-length');
  if (!hasOtherLength && isEncoded(encoding, start, isWhole)) return;
  res.removeHeader('content-encoding');
}

function isEncoded(encoding: string, start: Buffer, isWhole: boolean): boolean {
  // Brotli has no signature, and its decoder accepts the start of some plain text, so text is ruled out first.
  if (start.length >= SAMPLE_BYTES && start.every((byte) => byte >= 0x20 || WHITESPACE.includes(byte)))
    return false;
  try {
    CHECKS[encoding]?.(start, isWhole);
    return true;
  } catch (error) {
    return codeOf(error) === 'ERR_BUFFER_TOO_LARGE';
  }
}
