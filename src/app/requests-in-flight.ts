import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { storage, watchers, type RequestState } from '../request/context.js';

const SWEEP_MS = 1000;
/** How many that are over may wait for a sweep, beyond those that are not. Each may hold a body. */
const SWEEP_MARGIN = 8;
const POLL_MS = 10;
/** A browser opens a GET stream again by itself. Any other is an answer on its way, unless it has been silent this long. */
const IDLE_MS = 2000;

function serverOf({ socket }: IncomingMessage): Server | undefined {
  return (socket as { server?: Server } | undefined)?.server;
}

/** A request's work may outlast its client, and its response. */
function isFinished({ req, res, busy, chores, isSubrequest }: RequestState): boolean {
  // An error page is part of the request that failed. A test's request, or one that became a WebSocket, has no end.
  if (isSubrequest || (req as { upgrade?: boolean }).upgrade || !serverOf(req)) return true;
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
export class RequestsInFlight {
  #recent: RequestState[] = [];
  #sweepAt = SWEEP_MARGIN;
  /** Weakly, since code that never settles would otherwise keep its request for good. */
  #longRunning: WeakRef<RequestState>[] = [];
  readonly #timer = setInterval(() => this.#sweep(), SWEEP_MS).unref();
  readonly #lastWrites = new WeakMap<RequestState, { bytes: number; time: number }>();

  constructor() {
    watchers.add(this.#add);
  }

  /**
   * Waits for those in hand now, and any that a closed server's connections still bring, and ends their event
   * streams. A request that asks does not wait for itself.
   */
  async finish(): Promise<void> {
    const own = storage.getStore()?.state;
    const first = new WeakSet(this.#unfinished());
    const isAwaited = (state: RequestState): boolean =>
      state !== own && (first.has(state) || !serverOf(state.req)?.listening);
    for (let states; (states = this.#unfinished().filter(isAwaited)).length > 0; await sleep(POLL_MS))
      for (const state of states) this.#endIdleStream(state);
  }

  endIdleStreams(): void {
    for (const state of this.#unfinished()) this.#endIdleStream(state);
  }

  close(): void {
    [this.#recent, this.#longRunning] = [[], []];
    watchers.delete(this.#add);
    clearInterval(this.#timer);
  }

  /** Sweeping costs a request less than a listener would. */
  readonly #add = (state: RequestState): void => {
    if (this.#recent.length >= this.#sweepAt) {
      this.#recent = this.#recent.filter((other) => !isFinished(other));
      this.#sweepAt = 2 * this.#recent.length + SWEEP_MARGIN;
    }
    this.#recent.push(state);
  };

  #unfinished(): RequestState[] {
    this.#sweep();
    return this.#longRunning.flatMap((ref) => ref.deref() ?? []);
  }

  #sweep(): void {
    this.#longRunning = this.#longRunning.filter((ref) => {
      const state = ref.deref();
      return state && !isFinished(state);
    });
    for (const state of this.#recent.splice(0))
      if (!isFinished(state)) this.#longRunning.push(new WeakRef(state));
  }

  #endIdleStream(state: RequestState): void {
    const { req, res } = state;
    if (!isOpenEventStream(res) || req.socket.destroyed) return;
    const [bytes, last] = [req.socket.bytesWritten, this.#lastWrites.get(state)];
    if (last?.bytes !== bytes) this.#lastWrites.set(state, { bytes, time: performance.now() });
    if (req.method !== 'GET' && (last?.bytes !== bytes || performance.now() - last.time < IDLE_MS)) return;
    // Its maker may write once more before it hears of the end.
    res.on('error', () => {}).end();
    // A client that has stopped reading would never take the end.
    if (req.socket.writableNeedDrain) req.socket.destroy();
  }
}
