// After a client disconnects, shutdown waits for a plain route's handler only under `hooks()`, and for at most 30 s.
// Except for a GET, the handler counts as running until it ends its response.
// An idle keep-alive connection retains its last request, body included, until it closes or serves another.
import type { ServerResponse } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { isUpgraded, serverOf } from '../express/connections.js';
import { sentHeaderText } from '../express/sent-state.js';
import { hasPendingTasks, storage, watchers, type RequestState } from '../request/context.js';

const SWEEP_MS = 1000;
/**
 * The list of recent requests may double and grow by this many between sweeps. It is small, as each may hold
 * a body.
 */
const SWEEP_MARGIN = 8;
const POLL_MS = 10;
/**
 * At shutdown, an event stream that answers a GET is ended at once, since a browser reconnects by itself. Any
 * other is ended only once it has been idle this long.
 */
const IDLE_MS = 2000;

/** Whether a shutdown need not wait for this request. Its pending tasks may outlast its client and its response. */
function isFinished(state: RequestState): boolean {
  const { req, res, busy, isSubrequest } = state;
  // An error page's subrequest is part of the request that failed. Mock requests and WebSockets never finish.
  if (isSubrequest || isUpgraded(req) || !serverOf(req)) return true;
  return !busy && !hasPendingTasks(state) && (res.writableFinished || req.socket.destroyed);
}

function isOpenEventStream(res: ServerResponse): boolean {
  return !res.writableEnded && /^content-type: *text\/event-stream/im.test(sentHeaderText(res));
}

/** Tracks the unfinished requests that have reached this package since it was created, for a shutdown to wait on. */
export class RequestsInFlight {
  #recent: RequestState[] = [];
  #sweepAt = SWEEP_MARGIN;
  /** These are weak references, so that a promise which never settles cannot keep its request in memory. */
  #longRunning: WeakRef<RequestState>[] = [];
  readonly #timer = setInterval(() => this.#sweep(), SWEEP_MS).unref();
  readonly #lastWrites = new WeakMap<RequestState, { bytes: number; time: number }>();

  constructor() {
    watchers.add(this.#add);
  }

  /**
   * Waits for the requests now in flight, and any that still arrive on a closed server's connections, and ends
   * their event streams. If a request calls this, it does not wait for itself.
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

  /** Finished requests are dropped in batches, which costs less than a listener on each response. */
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
    // The application may write again before it sees that the stream has ended, which would emit an error.
    res.on('error', () => {}).end();
    // If the client has stopped reading, the response would never finish.
    if (req.socket.writableNeedDrain) req.socket.destroy();
  }
}
