import type { ServerResponse } from 'node:http';
import { PecanError } from '../core/errors.js';
import { report } from '../core/report.js';
import {
  markAsEnded,
  redirectSentState,
  restoreSentState,
  sentStateOf,
  withHeadersSent,
  type SentState,
} from '../express/sent-state.js';
import { describesBody } from './problem.js';

const HEADER_METHODS = ['setHeader', 'appendHeader', 'removeHeader'] as const;
type HeaderMethods = Record<(typeof HEADER_METHODS)[number], (name: string, value?: unknown) => unknown>;

/** Who is using the response: the stages of its gate, other code of its request, or code that has lost its request. */
export type Caller = 'stage' | 'request' | 'unknown';

/**
 * Makes a buffered response look sent to all code but the gate's stages, as it would look without the buffering.
 * Otherwise a second `res.send`, or Express's final handler, would rewrite it.
 */
export class SentMask {
  readonly #res: ServerResponse;
  readonly #callerNow: () => Caller;
  readonly #real: SentState;
  readonly #shown: SentState;
  readonly #first: SentState;
  #isLifted = false;

  constructor(res: ServerResponse, callerNow: () => Caller, hasHeaders: boolean) {
    this.#res = res;
    this.#callerNow = callerNow;
    this.#real = sentStateOf(res);
    this.#shown = hasHeaders ? withHeadersSent(this.#real) : { ...this.#real };
    this.#first = { ...this.#shown };
    redirectSentState(res, this);
    const methods = res as unknown as HeaderMethods;
    for (const method of HEADER_METHODS) {
      const change = methods[method];
      const guarded: typeof change = (name, value) =>
        this.#changeHeader(name, () => change.call(res, name, value));
      methods[method] = guarded;
    }
  }

  get view(): SentState {
    return this.#isLifted || this.#callerNow() === 'stage' ? this.#real : this.#shown;
  }

  /**
   * Changes a header without throwing at a caller that has lost its async context, such as a shared emitter's callback.
   * That may be an `after` hook's, and a throw would end the process. It may also be a second response, so changes to
   * Location and to headers that describe the body are ignored.
   */
  #changeHeader(name: string, change: () => unknown): unknown {
    if (this.#isLifted || this.#callerNow() !== 'unknown') return change();
    if (describesBody(name) || /^location$/i.test(name)) {
      const message = `${name} was set by a callback that has lost its request, after the response was made. If it is an after hook's, wrap it in AsyncResource.bind.`;
      report('a header was ignored', new PecanError('PECAN_RESPONSE_HELD', message));
      // A second response will go on to write after the end, and that error needs a listener.
      return this.#res.once('error', () => {});
    }
    this.#isLifted = true;
    try {
      return change();
    } finally {
      this.#isLifted = false;
    }
  }

  showEnded(): void {
    markAsEnded(this.#shown);
  }

  remove(): void {
    this.#isLifted = true;
    restoreSentState(this.#res, this.#real);
  }

  /** Copies a status that was set under the mask to the sent response. As in Node, it can be read but is not sent. */
  keepLateStatus(): void {
    const { statusCode, statusMessage } = this.#shown;
    if (statusCode !== this.#first.statusCode) Object.assign(this.#res, { statusCode });
    if (statusMessage !== this.#first.statusMessage) Object.assign(this.#res, { statusMessage });
  }
}
