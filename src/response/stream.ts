// HEAD runs a stream up to its first chunk, to get the same headers as GET.
// A `Response` loses its `Content-Encoding` if its first bytes show that `fetch` has decompressed it. That test fails
// for `.gz` files, so return the fetched `Response` itself, not a copy.
import { Blob } from 'node:buffer';
import { Readable, Stream } from 'node:stream';
import type { ReadableStream } from 'node:stream/web';
import type { Response as ExpressResponse } from 'express';
import { whenFinished } from '../request/finished.js';
import { essenceOf } from '../request/media-types.js';
import { isConditional, isNotModified, markNotModified } from './conditions.js';
import { correctingEncoding } from './encoding.js';
import { EventWriter } from './events.js';
import { clearBodyHeaders } from './problem.js';
import { requestedPart } from './range.js';

/** How long a source gets to close once its response is over. */
const CLOSING_MS = 100;

/** A result that is sent as a stream: any async iterable, a `Blob` or a web `Response`. */
export type Streamable = AsyncIterable<unknown> | Blob | Response;

/** Tests the tag and not `instanceof`, because touching the `Response` global loads Node's whole fetch stack. */
export function isWebResponse(value: unknown): value is Response {
  return (value as { [Symbol.toStringTag]?: string } | null | undefined)?.[Symbol.toStringTag] === 'Response';
}

export function isStreamable(value: unknown): value is Streamable {
  if (typeof value !== 'object' || value === null) return false;
  return Symbol.asyncIterator in value || value instanceof Blob || isWebResponse(value);
}

/** Closes a source that will not be read to its end. */
export function discard(value: unknown): void {
  if (value instanceof Stream) (value.on('error', ignore) as Partial<Readable>).destroy?.();
  else if (isStreamable(value) && !(value instanceof Blob)) open(value)?.destroy();
}

function ignore(): void {}

function open(value: Streamable): Readable | undefined {
  if (value instanceof Readable) return value.on('error', ignore);
  if (value instanceof Blob) return open(value.stream());
  if (isWebResponse(value)) return value.body ? open(value.body as ReadableStream) : undefined;
  const readable =
    'getReader' in value
      ? Readable.fromWeb(value as ReadableStream, { objectMode: true, highWaterMark: 1 })
      : Readable.from(value, { highWaterMark: 1 });
  return readable.on('error', ignore);
}

export function copyStatusAndHeaders(from: Response, res: ExpressResponse): void {
  if (from.headers.has('content-type')) clearBodyHeaders(res);
  res.statusCode = from.status;
  // fetch has already undone the encoding of a response that it received.
  const decoded = from.url !== '' && from.headers.has('content-encoding');
  for (const [name, value] of from.headers) {
    if (/^(connection|keep-alive|transfer-encoding)$/.test(name)) continue;
    if (decoded && /^content-(encoding|length)$/.test(name)) continue;
    if (name === 'set-cookie' || name === 'vary') res.append(name, value);
    else res.setHeader(name, value);
  }
}

/** Applies the request's conditions, while the status can still change. */
function answersWithoutBody(res: ExpressResponse): boolean {
  if (res.headersSent) return false;
  if (isConditional(res.req) && isNotModified(res)) markNotModified(res);
  return res.statusCode === 304;
}

/**
 * Streams with back-pressure, and resolves once the source is closed or given up. The status and headers wait for the
 * first chunk, so a source that fails at once can still get a proper error response.
 */
export async function sendStream(
  res: ExpressResponse,
  given: Streamable,
  contentType?: string,
  filterEvent?: (event: unknown) => unknown,
): Promise<void> {
  if (given instanceof Blob && answersWithoutBody(res)) return void res.end();
  const value = given instanceof Blob ? requestedPart(res, given) : given;
  const source = open(value) ?? Readable.from([]);
  const closed = new Promise<void>((resolve) => (source.closed ? resolve() : source.once('close', resolve)));
  let events: EventWriter | undefined;
  let flushing: NodeJS.Immediate | undefined;
  let finished = false;
  const isHead = res.req.method === 'HEAD';
  let wake = ignore;
  // One listener serves the whole stream, because under `compression` a 'drain' listener cannot be removed.
  res.on('drain', () => wake());
  const givenUp = new Promise<void>((resolve) =>
    whenFinished(res, () => {
      finished = true;
      source.destroy();
      wake();
      // A generator that waits for an event cannot be closed until that comes, which may be never.
      if (!source.closed) setTimeout(resolve, CLOSING_MS).unref();
    }),
  );

  async function pump(): Promise<void> {
    if (essenceOf(res.getHeader('content-type')) === 'text/event-stream') events = new EventWriter(res);
    const mayBeDecoded = isWebResponse(value) && res.hasHeader('content-encoding');
    // The headers are flushed only after the generator's first steps, in which it may set headers or throw.
    if (events && !mayBeDecoded)
      flushing = setImmediate(() => (isHead ? res.end() : res.headersSent || res.flushHeaders()));
    for await (const chunk of mayBeDecoded ? correctingEncoding(source, res) : source) {
      if (!res.headersSent && !res.hasHeader('content-type'))
        res.type(typeof chunk === 'string' ? 'html' : 'bin');
      // The source may have set its validators, or failed, on its way to the first chunk. So HEAD goes as far as that.
      if (answersWithoutBody(res) || isHead) return;
      const flowing = events
        ? events.write(filterEvent ? await filterEvent(chunk) : chunk)
        : res.write(chunk);
      if (!flowing && !finished) await new Promise<void>((resolve) => (wake = resolve));
    }
    answersWithoutBody(res);
  }

  try {
    const type = contentType ?? (value instanceof Blob && value.type);
    if (type) res.set('Content-Type', type);
    if (value instanceof Blob) res.setHeader('Content-Length', value.size);
    if (isWebResponse(value)) copyStatusAndHeaders(value, res);
    if (!(isHead && value instanceof Blob)) await Promise.race([pump(), givenUp]);
  } catch (error) {
    if (!finished) throw error;
  } finally {
    clearImmediate(flushing);
    events?.close();
    source.destroy();
  }
  if (!res.writableEnded) res.end();
  await Promise.race([closed, givenUp]);
}
