// The frames of text/event-stream.
import type { Response } from 'express';
import { PecanError } from '../core/errors.js';
import { toJsonFor } from './answer-style.js';

/** What a method may yield under `text/event-stream`. */
export interface ServerEvent {
  /** Text as it is, and anything else as JSON. */
  data?: unknown;
  event?: string;
  id?: string | number | bigint;
  /** How many milliseconds a browser waits before it connects again. */
  retry?: number;
}

/** Proxies close a connection after 30 or 60 s of silence. */
const KEEP_ALIVE_MS = 15_000;

/** A line break would let a name begin a field, or a frame, of its own. */
function onOneLine(value: unknown): string {
  return String(value).replace(/[\r\n\0]+/g, ' ');
}

function frameOf({ data, event, id, retry, ...others }: ServerEvent, { req }: Response): string {
  const [stray] = Object.keys(others);
  if (stray !== undefined || (retry !== undefined && !(Number.isSafeInteger(retry) && retry >= 0)))
    throw new PecanError(
      'PECAN_INVALID_RESULT',
      stray === undefined
        ? "An event's 'retry' must be a whole number of milliseconds."
        : `An event has no '${stray}'. Yield { data }, with your value in it.`,
    );
  // A browser dispatches no event without data.
  const text = typeof data === 'string' ? data : data !== undefined ? toJsonFor(req, data) : event && '';
  const fields = Object.entries({ event, id, retry }).filter(
    ([, value]) => value !== undefined && value !== null,
  );
  const lines = [
    ...fields.map(([name, value]) => `${name}: ${onOneLine(value)}`),
    ...(text?.split(/\r\n|\r|\n/) ?? []).map((line) => `data: ${line}`),
  ];
  return `${lines.join('\n')}\n\n`;
}

/** Writes one response's events, and a comment whenever it has been idle. */
export class EventWriter {
  readonly #res: Response;
  readonly #timer: NodeJS.Timeout;
  /** A source that writes its own frames may pause within one, where a comment would become part of it. */
  #isBetweenLines = true;

  /** Nothing can be added to bytes that the source has compressed, or whose length it has given. */
  readonly #isSealed: boolean;

  constructor(res: Response) {
    this.#res = res;
    this.#isSealed = res.hasHeader('content-encoding') || res.hasHeader('content-length');
    if (!res.hasHeader('cache-control') && !res.headersSent) res.setHeader('Cache-Control', 'no-cache');
    this.#timer = setInterval(() => this.#keepAlive(), KEEP_ALIVE_MS).unref();
  }

  /** Returns false when the client is behind. */
  write(chunk: unknown): boolean {
    const isEvent = typeof chunk === 'object' && chunk !== null && !ArrayBuffer.isView(chunk);
    const bytes = (isEvent ? frameOf(chunk, this.#res) : chunk) as string | Uint8Array;
    const isFlowing = this.#send(bytes);
    if (bytes.length > 0) this.#isBetweenLines = bytes.at(-1) === '\n' || bytes.at(-1) === 10;
    this.#timer.refresh();
    return isFlowing;
  }

  close(): void {
    clearInterval(this.#timer);
  }

  #keepAlive(): void {
    const res = this.#res;
    if (this.#isBetweenLines && !this.#isSealed && !res.writableEnded && !res.writableNeedDrain)
      this.#send(':\n');
  }

  #send(bytes: string | Uint8Array): boolean {
    const isFlowing = this.#res.write(bytes);
    // compression's, which otherwise waits for a full block.
    (this.#res as { flush?: () => void }).flush?.();
    return isFlowing;
  }
}
