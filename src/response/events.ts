// Writes server-sent events in the text/event-stream format.
import type { Response } from 'express';
import { PecanError } from '../core/errors.js';
import { toJsonFor } from './answer-style.js';

/** What a method may yield under `text/event-stream`. */
export interface ServerEvent {
  /** The event's payload. A string is sent as it is, and anything else as JSON. */
  data?: unknown;
  /** The event's name, which a browser listens for with `addEventListener`. */
  event?: string;
  /** The id that a browser sends back in `Last-Event-ID` when it reconnects. */
  id?: string | number | bigint;
  /** How many milliseconds a browser waits before it connects again. */
  retry?: number;
}

/** Proxies close a connection after 30 or 60 s of silence. */
const KEEP_ALIVE_MS = 15_000;

/** Replaces line breaks, which would let a value inject a field or a whole event. */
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

/** Writes one response's events, and a keep-alive comment whenever the stream has been idle. */
export class EventWriter {
  readonly #res: Response;
  readonly #timer: NodeJS.Timeout;
  /** A source that writes raw text may pause in mid-line, where a keep-alive comment would corrupt it. */
  #isBetweenLines = true;

  /** Nothing can be added to bytes that the source has compressed, or whose length it has given. */
  readonly #isSealed: boolean;

  constructor(res: Response) {
    this.#res = res;
    this.#isSealed = res.hasHeader('content-encoding') || res.hasHeader('content-length');
    if (!res.hasHeader('cache-control') && !res.headersSent) res.setHeader('Cache-Control', 'no-cache');
    this.#timer = setInterval(() => this.#keepAlive(), KEEP_ALIVE_MS).unref();
  }

  /** Writes an event or a raw chunk. Like `res.write`, it returns false when the caller should wait for 'drain'. */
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
    // The `compression` middleware adds `flush`, and without this call it would wait for a full block.
    (this.#res as { flush?: () => void }).flush?.();
    return isFlowing;
  }
}
