// While `after` runs, the response is buffered but looks sent: `headersSent` and `writableEnded` are true. The
// `finish` event and closing the socket wait for the hook. So do Node's errors for `Trailer` and
// `strictContentLength`, which then cut the connection. Direct writes to the socket are not buffered.
// A callback from a shared event emitter runs outside the hook's async context. It can set headers while `after` runs,
// except `Location` and the headers that describe the body. Those are dropped and reported, unless you bind the
// callback.
import { ServerResponse } from 'node:http';
import { Transform, type Readable } from 'node:stream';
import type { Response } from 'express';
import { isConflict } from '../core/conflicts.js';
import { PecanError } from '../core/errors.js';
import { markAsBusy } from '../core/http-errors.js';
import { needsReport, report } from '../core/report.js';
import { run, toPromise, type Steps } from '../core/steps.js';
import {
  addPendingTasks,
  existingState,
  storage,
  type RequestState,
  type Scope,
} from '../request/context.js';
import { whenFinished } from '../request/finished.js';
import { essenceOf, isJsonType } from '../request/media-types.js';
import { slot } from '../request/slot.js';
import { acknowledge, BufferedCalls, type Method } from './buffered-calls.js';
import { cookiesOf, freezeCookies, setCookies, type Cookies } from './cookies.js';
import { prepareProblem, statusOfFailure } from './problem.js';
import { SentMask, type Caller } from './sent-mask.js';
import { applyWriteHead, checkChunk, checkStatusLine } from './status-and-headers.js';

const gates = slot<Gate>('gate');

/** The order in which a gate runs its stages. It does not depend on the order in which middlewares are mounted. */
export const ORDER = {
  ownTransactions: -1,
  hooks: 0,
  events: 1,
  debug: 2,
  errorDocuments: 3,
  requestViewer: 4,
} as const;

interface Stage {
  order: number;
  work: () => Steps<void> | void;
}

/**
 * Intercepts a response before its status and headers are sent, and buffers it while stages such as `after` hooks run.
 * It then sends the response, or the replacement that a stage gave.
 */
export class Gate {
  /** Whether the code that writes the response has called `end`, or has given up. */
  ended = false;
  /** Its `check` is called when `ended` becomes true. */
  observer: { check(): void } | undefined;
  /** The scope of the code that began the response. */
  maker: Scope | undefined;
  /** While stages run ahead of the response, it picks the errors that they must throw, and not answer. */
  endsTry: ((error: unknown) => boolean) | undefined;

  readonly state: RequestState;
  readonly #res: Response;
  readonly #end: Method;
  readonly #ownWriteHead: Method;
  readonly #ownEnd: Method;
  #stages: Stage[] = [];
  #watchedEnd: Method;
  /** Between the first write and the buffering, it is 'announcing' while later wrappers of `writeHead` add their headers. */
  #phase: 'waiting' | 'announcing' | 'buffering' | 'open' = 'waiting';
  /** The calls that are buffered while a stage is waiting. Most stages finish at once, and then there are none. */
  #calls: BufferedCalls | undefined;
  #mask: SentMask | undefined;
  #replacement: Buffer | undefined;
  /** The cookies that were set before the gate was created. `withdraw` keeps only these. */
  readonly #earlyCookies: Cookies;
  #isWithdrawn = false;

  constructor(state: RequestState) {
    const res = state.res as unknown as Record<'writeHead' | 'write' | 'end' | 'flushHeaders', Method>;
    const { writeHead, write, end, flushHeaders } = res;
    this.state = state;
    this.#res = state.res;
    this.#end = end;
    this.#earlyCookies = cookiesOf(state.res);
    // The functions get names first, because V8 allocates one that is assigned straight to a property in its old
    // generation. There it would keep the whole request alive until a full garbage collection.
    const gatedWriteHead: Method = (...args) => this.#writeHead(writeHead, args);
    const gatedWrite: Method = (...args) => this.#writeChunk(write, args);
    const gatedFlush: Method = () => void this.#write(flushHeaders, []);
    const gatedEnd: Method = (...args) => {
      if (this.#phase === 'buffering' && !this.#replacement && storage.getStore() === this)
        this.#refuseSecondAnswer();
      const hasChunk = !!args[0] && typeof args[0] !== 'function';
      if (state.res.writableEnded && this.#phase === 'waiting') end.apply(res, args);
      else if (hasChunk && !state.res.writableEnded) this.#writeChunk(end, args);
      else this.#write(end, args);
      this.markEnded();
      return res;
    };
    res.writeHead = this.#ownWriteHead = gatedWriteHead;
    res.write = gatedWrite;
    res.flushHeaders = gatedFlush;
    res.end = this.#watchedEnd = this.#ownEnd = gatedEnd;
    state.res.on('pipe', noticePipe);
  }

  /** Whether the response has begun, so that it is too late to add a stage. */
  get hasBegun(): boolean {
    return this.#phase !== 'waiting';
  }

  /** Whether the response's writer has been told to wait, which it must do until the stages have finished. */
  get isFull(): boolean {
    return this.#calls?.isFull ?? false;
  }

  add(order: number, work: Stage['work']): void {
    const stages = this.#stages;
    let at = stages.length;
    while (at > 0 && (stages[at - 1] as Stage).order > order) at--;
    stages.splice(at, 0, { order, work });
  }

  /** Notices calls of `end` that a later wrapper swallows, as `compression` does once the client has left. */
  watchEnd(): void {
    const res = this.#res as unknown as { end: Method };
    const { end } = res;
    if (end === this.#watchedEnd) return;
    const watchedEnd: Method = (...args) => {
      const result = end.apply(res, args);
      this.markEnded();
      return result;
    };
    res.end = this.#watchedEnd = watchedEnd;
  }

  /** Records that the response's writer is done: it has called `end`, or has given up and never will. */
  markEnded(): void {
    this.ended = true;
    this.observer?.check();
  }

  /** Counts a piped response as ended once it is finished, since a pipe that is cut short never calls `end`. */
  followPipe(source: Readable): void {
    whenFinished(this.#res, () => {
      if (this.#replacement) letGo(source);
      this.markEnded();
    });
  }

  /** Runs the stages now, for a response that may never be written. */
  force(): void {
    if (this.#phase === 'waiting') this.#buffer('nothing');
  }

  /**
   * Runs the stages up to the commit for a response that is made but not written, so that no wrapper of `res` has seen it.
   * Returns `body`, or what has replaced it. After an error that `endsTry`, they can be run again.
   */
  *runAhead(body: Buffer, endsTry: (error: unknown) => boolean): Steps<Buffer | undefined> {
    const res = this.#res as unknown as { end: Method };
    const [stages, end] = [[...this.#stages], res.end];
    const mask = new SentMask(this.#res, () => this.#caller(), true);
    this.#phase = 'buffering';
    this.ended = true;
    this.endsTry = endsTry;
    this.maker = storage.getStore();
    res.end = this.#ownEnd;
    try {
      yield storage.run(this, toPromise, this.#runStages(ORDER.hooks));
    } catch (error) {
      this.#stages = stages;
      this.#replacement = undefined;
      this.#isWithdrawn = false;
      throw error;
    } finally {
      mask.remove();
      res.end = end;
      this.#phase = 'waiting';
      this.ended = false;
      this.endsTry = undefined;
    }
    const outcome = this.#replacement ? this.#prepareReplacement() : body;
    this.#replacement = undefined;
    return outcome;
  }

  /** Sends `body` in place of the buffered body. The caller sets the status and the headers. */
  replace(body: Buffer | string): void {
    this.#replacement = Buffer.from(body);
    // The old body's writer resumes in the request's scope, not a stage's, so the headers still look sent to it.
    storage.run(this.state, () => this.#calls?.drop());
  }

  /** Reports `error`, and turns the buffered response into a 500. A conflict is a 503, unless it ends a try. */
  fail(what: string, error: unknown): void {
    if (this.endsTry?.(error)) throw error;
    if (isConflict(error)) markAsBusy(error);
    if (needsReport(error)) report(what, error);
    this.withdraw(error);
  }

  /** Turns the buffered response into a 500 or a 503, without its Location and new cookies. Returns whether it was JSON. */
  withdraw(error: unknown): boolean {
    const res = this.#res;
    const isJson = isJsonType(essenceOf(res.getHeader('content-type')));
    this.state.error = error;
    this.#isWithdrawn = true;
    res.removeHeader('location');
    setCookies(res, this.#earlyCookies);
    this.replace(prepareProblem(res, { status: statusOfFailure(res, error) }, isJson));
    return isJson;
  }

  /** Answers 500 when a stage sends a response of its own. Throwing is unsafe, as the caller may be an event listener. */
  #refuseSecondAnswer(): void {
    const message = 'The response is already made. Set headers here, or throw.';
    this.fail('a hook or a filter sent a response', new PecanError('PECAN_RESPONSE_HELD', message));
  }

  #writeHead(writeHead: Method, args: unknown[]): unknown {
    const res = this.#res;
    if (this.#phase === 'open')
      return this.#replacement && res.headersSent ? res : writeHead.apply(res, args);
    // If the headers look sent to this caller, Node's own method throws its usual error.
    if (this.#phase === 'buffering')
      return res.headersSent ? ServerResponse.prototype.writeHead.call(res, 200) : res;
    applyWriteHead(res, args);
    checkStatusLine(res);
    if (this.#phase === 'announcing') return res;
    this.#buffer('headers');
    this.#write(() => writeHead.call(res, res.statusCode), []);
    return res;
  }

  #writeChunk(method: Method, args: unknown[]): unknown {
    if (this.#phase !== 'open') checkChunk(this.#res, args[0], args[1]);
    // Node refuses a write to a destroyed response without sending headers, so there is nothing to buffer.
    if (this.#phase === 'waiting' && this.#res.destroyed) return method.apply(this.#res, args);
    return this.#write(method, args);
  }

  #write(method: Method, args: unknown[]): unknown {
    if (this.#phase === 'waiting') {
      checkStatusLine(this.#res);
      this.#buffer('body');
    }
    const isEnd = method === this.#end;
    if (isEnd) this.#mask?.showEnded();
    if (this.#replacement || this.endsTry) return acknowledge(args);
    if (this.#phase === 'open') return method.apply(this.#res, args);
    return (this.#calls ??= new BufferedCalls(this.#res)).add(method, args, isEnd);
  }

  /** Starts to buffer the response, and runs the stages. `cause` says what was written to trigger this. */
  #buffer(cause: 'headers' | 'body' | 'nothing'): void {
    const res = this.#res;
    // Later wrappers of `writeHead`, such as a session's that sets its cookie, must run before the headers are locked.
    if (cause === 'body' && res.writeHead !== this.#ownWriteHead) {
      this.#phase = 'announcing';
      try {
        res.writeHead(res.statusCode);
      } finally {
        this.#phase = 'waiting';
      }
    }
    this.#phase = 'buffering';
    addPendingTasks(this.state, 1);
    this.maker = storage.getStore();
    // The stages run with the gate as their scope, which tells their code from the response's writer across awaits.
    storage.run(this, run, this.#runStages(), this.#abandon);
    if (this.#phase === 'buffering')
      this.#mask = new SentMask(res, () => this.#caller(), cause !== 'nothing');
  }

  #caller(): Caller {
    const scope = storage.getStore();
    return scope === this ? 'stage' : scope?.state === this.state ? 'request' : 'unknown';
  }

  *#runStages(last?: number): Steps<void> {
    for (let stage; (stage = this.#stages[0]) && stage.order <= (last ?? Infinity);) {
      this.#stages.shift();
      try {
        const steps = stage.work();
        if (steps) yield* steps;
      } catch (error) {
        this.fail('a response could not be completed', error);
      }
    }
    if (last === undefined) this.#release();
  }

  #release(): void {
    const [calls, mask] = [this.#calls, this.#mask];
    this.#calls = this.#mask = undefined;
    this.#phase = 'open';
    addPendingTasks(this.state, -1);
    mask?.remove();
    const sendReplacement =
      this.#replacement && (() => this.#end.call(this.#res, this.#prepareReplacement()));
    if (calls) calls.flush(sendReplacement);
    else sendReplacement?.();
    if (!sendReplacement) mask?.keepLateStatus();
  }

  #prepareReplacement(): Buffer | undefined {
    const res = this.#res;
    if (this.#isWithdrawn) freezeCookies(res);
    res.setHeader('Content-Length', this.#replacement?.length ?? 0);
    return res.req.method === 'HEAD' ? undefined : this.#replacement;
  }

  /** Handles an error from a flushed call. Its caller has returned long ago, so the connection is closed instead. */
  readonly #abandon = (error: unknown): void => {
    report('a buffered response could not be sent', error);
    this.#res.destroy();
  };
}

function noticePipe(this: Response, source: Readable): void {
  const state = existingState(this.req);
  if (state) gates.get(state)?.followPipe(source);
}

/** Releases a piped source whose body was replaced. Left paused, it would keep its file or socket open for ever. */
function letGo(source: Readable): void {
  setImmediate(() => {
    if (source.listenerCount('data') > 0) return;
    // A transform is in the middle of a chain of pipes, and only draining it lets the first stream finish.
    if (source instanceof Transform) source.resume();
    else source.destroy?.();
  });
}

/** Returns the request's gate, and creates it on first use, so that other requests do not pay for one. */
export function gateOf(state: RequestState): Gate {
  return gates.get(state) ?? gates.set(state, new Gate(state));
}

export function existingGate(state: RequestState): Gate | undefined {
  return gates.get(state);
}
