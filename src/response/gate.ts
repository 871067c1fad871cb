import { ServerResponse } from 'node:http';
import { Transform, type Readable } from 'node:stream';
import type { Response } from 'express';
import { PecanError } from '../core/errors.js';
import { report } from '../core/report.js';
import { run, type Steps } from '../core/steps.js';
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
import { prepareProblem } from './problem.js';
import { SentMask, type Caller } from './sent-mask.js';
import { applyWriteHead, checkChunk, checkStatusLine } from './status-and-headers.js';

const gates = slot<Gate>('gate');

/** The order of the work done while a head is held, whatever order the middlewares are mounted in. */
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

/** The response gate: holds the head while stages run, then releases the response or replaces it. */
export class Gate {
  /** Whether whoever makes the response has called `end`. */
  ended = false;
  /** Told when that happens. */
  observer: { check(): void } | undefined;
  /** The scope of the code that began the response. */
  maker: Scope | undefined;

  readonly state: RequestState;
  readonly #res: Response;
  readonly #end: Method;
  readonly #ownWriteHead: Method;
  readonly #stages: Stage[] = [];
  #watchedEnd: Method;
  #phase: 'waiting' | 'announcing' | 'buffering' | 'open' = 'waiting';
  /** Present while stages keep the response waiting. Most finish at once, and then nothing is held. */
  #calls: BufferedCalls | undefined;
  #mask: SentMask | undefined;
  #replacement: Buffer | undefined;
  /** Those that were set before the request came to us. */
  readonly #earlyCookies: Cookies;
  #isWithdrawn = false;

  constructor(state: RequestState) {
    const res = state.res as unknown as Record<'writeHead' | 'write' | 'end' | 'flushHeaders', Method>;
    const { writeHead, write, end, flushHeaders } = res;
    this.state = state;
    this.#res = state.res;
    this.#end = end;
    this.#earlyCookies = cookiesOf(state.res);
    // Named first: V8 puts a function that is written straight into a property in its old generation,
    // where it would keep the whole request alive until a full collection.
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
    res.end = this.#watchedEnd = gatedEnd;
    state.res.on('pipe', noticePipe);
  }

  /** Whether the response is past changing, so that a stage added now would never run. */
  get hasBegun(): boolean {
    return this.#phase !== 'waiting';
  }

  add(order: number, work: Stage['work']): void {
    const stages = this.#stages;
    let at = stages.length;
    while (at > 0 && (stages[at - 1] as Stage).order > order) at--;
    stages.splice(at, 0, { order, work });
  }

  /** Sees `end` through later wrappers too. `compression` swallows it once the client has left. */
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

  /** For a response that its maker has given up on, and will never end. */
  markEnded(): void {
    this.ended = true;
    this.observer?.check();
  }

  /** A pipe that is cut short never ends the response, and nothing else will. */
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

  /** Sends `body` in place of the held one. The caller sets the status and the headers. */
  replace(body: Buffer | string): void {
    this.#replacement = Buffer.from(body);
    // The old body's maker is woken in its own scope, in which the head stays locked.
    storage.run(this.state, () => this.#calls?.drop());
  }

  /** Reports `error`, and turns the held response into a 500. */
  fail(what: string, error: unknown): void {
    report(what, error);
    this.withdraw(error);
  }

  /** Turns the held response into a 500, without what it promised. Returns whether it was JSON. */
  withdraw(error: unknown): boolean {
    const res = this.#res;
    const isJson = isJsonType(essenceOf(res.getHeader('content-type')));
    this.state.error = error;
    this.#isWithdrawn = true;
    res.removeHeader('location');
    setCookies(res, this.#earlyCookies);
    this.replace(prepareProblem(res, { status: 500 }, isJson));
    return isJson;
  }

  /** It has rewritten the held head. A throw is no answer, since the call may come from an event. */
  #refuseSecondAnswer(): void {
    const message = 'The response is already made. Set headers here, or throw.';
    this.fail('a hook or a filter sent a response', new PecanError('PECAN_RESPONSE_HELD', message));
  }

  #writeHead(writeHead: Method, args: unknown[]): unknown {
    const res = this.#res;
    if (this.#phase === 'open')
      return this.#replacement && res.headersSent ? res : writeHead.apply(res, args);
    // Node's own method throws, since the head looks sent.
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
    // Node refuses it without making a head, so there is none to hold.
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
    if (this.#replacement) return acknowledge(args);
    if (this.#phase === 'open') return method.apply(this.#res, args);
    return (this.#calls ??= new BufferedCalls(this.#res)).add(method, args, isEnd);
  }

  /** `cause` is what was written. */
  #buffer(cause: 'headers' | 'body' | 'nothing'): void {
    const res = this.#res;
    // Later wrappers of writeHead (a session's cookie) must have their say before the head is locked.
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
    // Being the scope tells a stage's own code, across its awaits, from the code that made the response.
    storage.run(this, run, this.#runStages(), this.#abandon);
    if (this.#phase === 'buffering')
      this.#mask = new SentMask(res, () => this.#caller(), cause !== 'nothing');
  }

  #caller(): Caller {
    const scope = storage.getStore();
    return scope === this ? 'stage' : scope?.state === this.state ? 'request' : 'unknown';
  }

  *#runStages(): Steps<void> {
    for (let stage; (stage = this.#stages.shift());) {
      try {
        const steps = stage.work();
        if (steps) yield* steps;
      } catch (error) {
        this.fail('a response could not be completed', error);
      }
    }
    this.#release();
  }

  #release(): void {
    const [calls, mask] = [this.#calls, this.#mask];
    this.#calls = this.#mask = undefined;
    this.#phase = 'open';
    addPendingTasks(this.state, -1);
    mask?.remove();
    const sendReplacement = this.#replacement && (() => this.#sendReplacement());
    if (calls) calls.replay(sendReplacement);
    else sendReplacement?.();
    if (!sendReplacement) mask?.keepLateStatus();
  }

  #sendReplacement(): void {
    const res = this.#res;
    if (this.#isWithdrawn) freezeCookies(res);
    res.setHeader('Content-Length', this.#replacement?.length ?? 0);
    this.#end.call(res, res.req.method === 'HEAD' ? undefined : this.#replacement);
  }

  /** A replayed call threw, and its caller is long gone. */
  readonly #abandon = (error: unknown): void => {
    report('a held response could not be sent', error);
    this.#res.destroy();
  };
}

function noticePipe(this: Response, source: Readable): void {
  const state = existingState(this.req);
  if (state) gates.get(state)?.followPipe(source);
}

/** For a source whose body was replaced. Left paused, it would keep its file or its upstream socket for good. */
function letGo(source: Readable): void {
  setImmediate(() => {
    if (source.listenerCount('data') > 0) return;
    // In the middle of a chain, only reading on reaches the start.
    if (source instanceof Transform) source.resume();
    else source.destroy?.();
  });
}

/** A request has a gate only once something asks for it. */
export function gateOf(state: RequestState): Gate {
  return gates.get(state) ?? gates.set(state, new Gate(state));
}

export function existingGate(state: RequestState): Gate | undefined {
  return gates.get(state);
}
