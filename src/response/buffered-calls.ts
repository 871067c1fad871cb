import { ServerResponse } from 'node:http';
import { whenFinished } from '../request/finished.js';
import { postponeClosing } from './postpone-closing.js';

export type Method = (...args: unknown[]) => unknown;

/**
 * Writes are accepted up to this size while held. It is no less than zlib's high-water mark, so that
 * replaying them makes `compression` owe a 'drain'; it hides its listeners from any that we emit.
 */
const BUFFERED_BYTES = 64 * 1024;

/** A hold that never ends must not keep a connection open that the server wants closed. */
const MAX_POSTPONEMENT_MS = 30_000;

const UNWRAPPED: unknown[] = [ServerResponse.prototype.write, ServerResponse.prototype.end];

/** What was asked of a response while its head was held, to be done when it is released. */
export class BufferedCalls {
  readonly #res: ServerResponse;
  /** Without one, a write never gets as far as the socket. */
  readonly #hasBody: boolean;
  #calls: [method: Method, args: unknown[], beginsTick: boolean][] = [];
  #bytes = 0;
  #hasEnded = false;
  #isDestroyed = false;
  /** Node gathers one tick's writes, and sends them at its end. What comes later finds them gone. */
  #isSameTick = false;
  #closing: { closers: (() => void)[]; isSameTick: boolean; timer: NodeJS.Timeout } | undefined;

  constructor(res: ServerResponse) {
    this.#res = res;
    this.#hasBody = res.req.method !== 'HEAD' && res.statusCode !== 204 && res.statusCode !== 304;
    if (res.socket) postponeClosing(res.socket, (close, destroys) => this.#postpone(close, destroys));
  }

  /** Returns what `write` would. */
  add(method: Method, args: unknown[], isEnd: boolean): boolean {
    // By now a sent response would be closed, and would take the call without raising an error.
    if (this.#hasEnded && !this.#isSameTick) return refuse(args, isEnd);
    // Node's own methods see that it has ended, and raise their error. A wrapper may have other ideas.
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

  /** Drops the body, and wakes its maker if that is waiting to write more. */
  drop(): void {
    for (const [, args] of this.#calls.splice(0)) acknowledge(args);
    if (this.#bytes >= BUFFERED_BYTES) process.nextTick(() => this.#res.emit('drain'));
    this.#bytes = 0;
  }

  /** Makes the calls, or `instead` in their place, and then closes the connection if that was asked for. */
  replay(instead?: () => void): void {
    const res = this.#res;
    const closing = this.#closing;
    if (res.socket) postponeClosing(res.socket, null);
    // `res.destroy` has got as far as the socket, and has left a flag that would void the writes.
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

    // Under `compression` or a session, the end takes several turns to come out.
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
