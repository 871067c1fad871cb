import { ServerResponse } from 'node:http';
import { whenFinished } from '../request/finished.js';
import { postponeClosing } from './postpone-closing.js';

/** A method of the response, such as `write` or `end`, typed loosely so that it can be wrapped and buffered. */
export type Method = (...args: unknown[]) => unknown;

/**
 * `write` returns false once this many bytes are buffered. It is no less than zlib's high-water mark, so that the
 * flush makes `compression` emit its own 'drain'. It hides its listeners from any 'drain' that we emit.
 */
const BUFFERED_BYTES = 64 * 1024;

/** A response that is never released must not keep a connection open that the server wants closed. */
const MAX_POSTPONEMENT_MS = 30_000;

const UNWRAPPED: unknown[] = [ServerResponse.prototype.write, ServerResponse.prototype.end];

/** Records the calls made on a response while its gate buffers it, and makes them when it is released. */
export class BufferedCalls {
  readonly #res: ServerResponse;
  /** Whether the response can have a body. If not, its writes never reach the socket. */
  readonly #hasBody: boolean;
  #calls: [method: Method, args: unknown[], beginsTick: boolean][] = [];
  #bytes = 0;
  #hasEnded = false;
  #isDestroyed = false;
  /**
   * Whether the last write was in this tick. Node sends a tick's writes together at its end, and `flush` mimics
   * that.
   */
  #isSameTick = false;
  #closing: { closers: (() => void)[]; isSameTick: boolean; timer: NodeJS.Timeout } | undefined;

  constructor(res: ServerResponse) {
    this.#res = res;
    this.#hasBody = res.req.method !== 'HEAD' && res.statusCode !== 204 && res.statusCode !== 304;
    if (res.socket) postponeClosing(res.socket, (close, destroys) => this.#postpone(close, destroys));
  }

  get isFull(): boolean {
    return this.#bytes >= BUFFERED_BYTES && !this.#hasEnded;
  }

  /** Buffers a call, and returns what `write` would have returned. */
  add(method: Method, args: unknown[], isEnd: boolean): boolean {
    // Without buffering the response would be closed by this tick, and would refuse the call without an 'error' event.
    if (this.#hasEnded && !this.#isSameTick) return refuse(args, isEnd);
    // Node's own methods raise their write-after-end error at once. A wrapper's call is buffered, as it may differ.
    if (this.#res.writableEnded && this.#hasEnded && UNWRAPPED.includes(method))
      return method.apply(this.#res, args) === true;
    if (this.#closing && !this.#hasEnded) {
      this.#closing.closers.push(() => method.apply(this.#res, args));
      return this.#accept(args);
    }
    this.#calls.push([method, args, !this.#isSameTick]);
    if (this.#hasEnded) return false;
    this.#hasEnded = isEnd;
    if (!this.#isSameTick) process.nextTick(() => (this.#isSameTick = false));
    this.#isSameTick = true;
    return this.#accept(args);
  }

  #accept([chunk]: unknown[]): boolean {
    this.#bytes += (chunk as { length?: number } | undefined)?.length ?? 0;
    const hasClosed = this.#res.destroyed || (this.#isDestroyed && !this.#isSameTick);
    const isCut = hasClosed || (this.#hasBody && (this.#isDestroyed || !!this.#res.socket?.destroyed));
    return this.#bytes < BUFFERED_BYTES && !isCut;
  }

  /** Drops the buffered body, and wakes its writer if that is waiting for 'drain'. */
  drop(): void {
    for (const [, args] of this.#calls.splice(0)) acknowledge(args);
    if (this.#bytes >= BUFFERED_BYTES) process.nextTick(() => this.#res.emit('drain'));
    this.#bytes = 0;
  }

  /** Makes the calls, or `instead` in their place, and then closes the connection if that was asked for. */
  flush(instead?: () => void): void {
    const res = this.#res;
    const closing = this.#closing;
    if (res.socket) postponeClosing(res.socket, null);
    // The socket's part of `res.destroy` was postponed, but the flag that it set would make Node drop the writes.
    const wasDestroyed = !!closing && res.destroyed && !res.socket?.destroyed;
    if (wasDestroyed) res.destroyed = false;

    let flowing = true;
    // Node 26 makes one chunk of a tick's writes, and drops it if the response is destroyed by then.
    const ownCorks = res.writableCorked;
    const endTick = (): void => void (res.writableCorked > ownCorks && res.uncork());
    for (const [method, args, beginsTick] of this.#calls.splice(0)) {
      if (beginsTick) endTick();
      flowing = method.apply(res, args) !== false;
    }
    instead?.();
    if (!closing) return void (flowing && this.#bytes >= BUFFERED_BYTES && res.emit('drain'));

    // Under `compression` or a session, `end` takes effect only after several turns of the event loop.
    if ((this.#hasEnded || instead) && !res.writableEnded) return whenFinished(res, () => this.#close());
    if (!closing.isSameTick) endTick();
    if (wasDestroyed) res.destroyed = true;
    if (closing.isSameTick) this.#close();
    else process.nextTick(() => this.#close());
  }

  #postpone(close: () => void, destroys: boolean): void {
    this.#isDestroyed ||= destroys;
    this.#closing ??= {
      closers: [],
      isSameTick: this.#isSameTick,
      timer: setTimeout(() => this.#close(), MAX_POSTPONEMENT_MS).unref(),
    };
    this.#closing.closers.push(close);
  }

  #close(): void {
    clearTimeout(this.#closing?.timer);
    if (this.#res.socket) postponeClosing(this.#res.socket, null);
    for (const close of this.#closing?.closers.splice(0) ?? []) close();
  }
}

/** Calls the callback of a write that goes to no socket, so that its writer carries on to its end. */
export function acknowledge(args: unknown[], error?: Error): true {
  const callback = args.at(-1);
  if (typeof callback === 'function') process.nextTick(callback, error);
  return true;
}

function refuse(args: unknown[], isEnd: boolean): false {
  const isBareEnd = isEnd && (!args[0] || typeof args[0] === 'function');
  const code = isBareEnd ? 'ERR_STREAM_ALREADY_FINISHED' : 'ERR_STREAM_WRITE_AFTER_END';
  acknowledge(args, Object.assign(new Error('The response has ended.'), { code }));
  return false;
}
