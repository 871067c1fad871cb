import { addPendingTasks, type RequestState } from '../request/context.js';
import { whenFinished } from '../request/finished.js';
import type { Gate } from '../response/gate.js';

/** How long a plain route gets to end a response that nobody is waiting for. */
const GRACE_MS = 30_000;

/** Tracks when a request's handlers have finished, which may be long before or after its connection closes. */
export class Settlement {
  readonly #state: RequestState;
  readonly #gate: Gate;
  readonly #waiting: (() => void)[] = [];
  #handlers = 0;
  #expired = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(state: RequestState, gate: Gate) {
    this.#state = state;
    this.#gate = gate;
    gate.observer = this;
    // Most requests are over by the time that they are first idle, and need no listeners at all.
    state.whenIdle(() => {
      if (!this.done || !state.res.headersSent) whenFinished(state.res, () => this.#finished());
    });
  }

  get done(): boolean {
    return !this.#state.busy && (this.#expired || (this.#gate.ended && this.#handlers === 0));
  }

  whenDone(callback: () => void): void {
    this.#waiting.push(callback);
    this.check();
  }

  /** Counts a plain route's async handler as running. Call the returned function when it has finished. */
  beginHandler(): () => void {
    this.#handlers++;
    if (!this.#expired) addPendingTasks(this.#state, 1);
    return () => {
      this.#handlers--;
      if (!this.#expired) addPendingTasks(this.#state, -1);
      this.check();
    };
  }

  #finished(): void {
    if (this.done) return this.#gate.force();
    this.#timer = setTimeout(() => {
      this.#expired = true;
      addPendingTasks(this.#state, -this.#handlers);
      this.check();
    }, GRACE_MS).unref();
    this.whenDone(() => this.#gate.force());
  }

  check(): void {
    if (this.#waiting.length === 0) return;
    if (this.#state.busy) return this.#state.whenIdle(() => this.check());
    if (!this.done) return;
    clearTimeout(this.#timer);
    for (const callback of this.#waiting.splice(0)) callback();
  }
}
