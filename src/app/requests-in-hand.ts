import type { ServerResponse } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { storage, watchers, type RequestState } from '../request/context.js';

const SWEEP_MS = 1000;
const POLL_MS = 10;
/** A browser opens a GET stream again by itself. Any other is an answer on its way, unless it has been silent this long. */
const SILENCE_MS = 2000;

/** A request's work may outlast its client, and its response. */
function isOver({ req, res, busy, chores, isSubrequest }: RequestState): boolean {
  // An error page is part of the request that failed. A test's request, or one that became a WebSocket, has no end.
  if (
    isSubrequest ||
    (req as { upgrade?: boolean }).upgrade ||
    !(req.socket as { server?: unknown } | undefined)?.server
  )
    return true;
  return !busy && chores === 0 && (res.writableFinished || req.socket.destroyed);
}

function isOpenEventStream(res: ServerResponse): boolean {
  // `writeHead` may have been given the type, which `getHeader` then does not know.
  return (
    !res.writableEnded &&
    /^content-type: *text\/event-stream/im.test((res as { _header?: string })._header ?? '')
  );
}

/** Knows the requests that have reached the package since it was made, and are not over. */
export class RequestsInHand {
  #states: RequestState[] = [];
  #sweepAt = 64;
  readonly #timer = setInterval(() => this.#sweep(), SWEEP_MS).unref();
  readonly #lastWrites = new WeakMap<RequestState, { bytes: number; time: number }>();
  #isClosed = false;

  constructor() {
    watchers.add(this.#add);
  }

  /** Waits for those in hand now, and ends their event streams. A request that asks does not wait for itself. */
  async finish(): Promise<void> {
    const own = storage.getStore()?.state;
    let states = this.#states.filter((state) => state !== own);
    while (!this.#isClosed && (states = states.filter((state) => !isOver(state))).length > 0) {
      for (const state of states) this.#endIdleStream(state);
      await sleep(POLL_MS);
    }
  }

  endIdleStreams(): void {
    for (const state of this.#states) if (!isOver(state)) this.#endIdleStream(state);
  }

  close(): void {
    this.#isClosed = true;
    this.#states = [];
    watchers.delete(this.#add);
    clearInterval(this.#timer);
  }

  /** Sweeping costs a request less than a listener would. */
  readonly #add = (state: RequestState): void => {
    if (this.#states.length >= this.#sweepAt) this.#sweep();
    this.#states.push(state);
  };

  #sweep(): void {
    this.#states = this.#states.filter((state) => !isOver(state));
    this.#sweepAt = 2 * this.#states.length + 64;
  }

  #endIdleStream(state: RequestState): void {
    const { req, res } = state;
    if (!isOpenEventStream(res) || req.socket.destroyed) return;
    const [bytes, last] = [req.socket.bytesWritten, this.#lastWrites.get(state)];
    if (last?.bytes !== bytes) this.#lastWrites.set(state, { bytes, time: performance.now() });
    if (req.method !== 'GET' && (last?.bytes !== bytes || performance.now() - last.time < SILENCE_MS)) return;
    // Its maker may write once more before it hears of the end.
    res.on('error', () => {}).end();
    // A client that has stopped reading would never take the end.
    if (req.socket.writableNeedDrain) req.socket.destroy();
  }
}
