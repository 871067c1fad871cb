import type { Response } from 'express';
import { PecanError, report } from '../core/errors.js';
import { run, type Steps } from '../core/steps.js';
import { storage, type RequestState } from '../request/context.js';
import { essenceOf, isJsonType } from '../request/media-types.js';
import { slot } from '../request/slot.js';
import { applyHead, lockHead } from './head.js';
import { prepareProblem } from './problem.js';

const gates = slot<Gate>('gate');

/** The order of the work done while a head is held, whatever order the middlewares are mounted in. */
export const ORDER = { hooks: 0, events: 1, errorDocuments: 2, requestViewer: 3 } as const;

interface Stage {
  order: number;
  work: () => Steps<void> | void;
}

type Method = (...args: unknown[]) => unknown;

/**
 * Writes are accepted up to this size while held. It is no less than zlib's high-water mark, so that
 * replaying them makes `compression` owe a 'drain'; it hides its listeners from any that we emit.
 */
const HELD_BYTES = 64 * 1024;

/** The response gate: holds the head while stages run, then releases the response or replaces it. */
export class Gate {
  /** Whether whoever makes the response has called `end`. */
  ended = false;
  /** Told when that happens. */
  observer: { check(): void } | undefined;

  readonly state: RequestState;
  readonly #res: Response;
  readonly #end: Method;
  readonly #ownWriteHead: Method;
  readonly #stages: Stage[] = [];
  #watchedEnd: Method;
  #phase: 'waiting' | 'announcing' | 'holding' | 'open' = 'waiting';
  #held: [Method, unknown[]][] = [];
  #heldBytes = 0;
  #replacement: Buffer | undefined;
  #unlock: (() => void) | undefined;

  constructor(state: RequestState) {
    const res = state.res as unknown as Record<'writeHead' | 'write' | 'end' | 'flushHeaders', Method>;
    const { writeHead, write, end, flushHeaders } = res;
    this.state = state;
    this.#res = state.res;
    this.#end = end;
    // Named first: V8 puts a function that is written straight into a property in its old generation,
    // where it would keep the whole request alive until a full collection.
    const gatedWriteHead: Method = (...args) => this.#writeHead(writeHead, args);
    const gatedWrite: Method = (...args) => this.#write(write, args);
    const gatedFlush: Method = () => void this.#write(flushHeaders, []);
    const gatedEnd: Method = (...args) => {
      if (this.#phase === 'holding' && !this.#replacement && storage.getStore() === this)
        this.#refuseSecondAnswer();
      this.ended = true;
      this.#write(end, args);
      this.observer?.check();
      return res;
    };
    res.writeHead = this.#ownWriteHead = gatedWriteHead;
    res.write = gatedWrite;
    res.flushHeaders = gatedFlush;
    res.end = this.#watchedEnd = gatedEnd;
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
      this.ended = true;
      const result = end.apply(res, args);
      this.observer?.check();
      return result;
    };
    res.end = this.#watchedEnd = watchedEnd;
  }

  /** For a response that its maker has given up on, and will never end. */
  markEnded(): void {
    this.ended = true;
    this.observer?.check();
  }

  /** Runs the stages now, for a response that may never be written. */
  force(): void {
    if (this.#phase === 'waiting') this.#hold();
  }

  /** Sends `body` in place of the held one. The caller sets the status and the headers. */
  replace(body: Buffer | string): void {
    this.#replacement = Buffer.from(body);
    // The old body's maker is woken in its own scope, in which the head stays locked.
    storage.run(this.state, () => {
      for (const [, args] of this.#held.splice(0)) acknowledge(args);
      if (this.#heldBytes >= HELD_BYTES) process.nextTick(() => this.#res.emit('drain'));
    });
    this.#heldBytes = 0;
  }

  /** Turns the held response into a 500. */
  fail(what: string, error: unknown): void {
    const res = this.#res;
    report(what, error);
    this.state.error = error;
    res.removeHeader('location');
    this.replace(prepareProblem(res, { status: 500 }, isJsonType(essenceOf(res.getHeader('content-type')))));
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
    if (this.#phase === 'holding') return res;
    applyHead(res, args);
    if (this.#phase === 'waiting') this.#write(() => writeHead.call(res, res.statusCode), []);
    return res;
  }

  #write(method: Method, args: unknown[]): unknown {
    if (this.#phase === 'waiting') this.#hold();
    if (this.#replacement) return acknowledge(args);
    if (this.#phase === 'open') return method.apply(this.#res, args);
    this.#held.push([method, args]);
    this.#heldBytes += (args[0] as { length?: number } | undefined)?.length ?? 0;
    return this.#heldBytes < HELD_BYTES;
  }

  #hold(): void {
    const res = this.#res;
    // Later wrappers of writeHead (a session's cookie) must have their say before the head is locked.
    if (res.writeHead !== this.#ownWriteHead) {
      this.#phase = 'announcing';
      res.writeHead(res.statusCode);
    }
    this.#phase = 'holding';
    // Being the scope tells a stage's own code, across its awaits, from the code that made the response.
    storage.run(this, run, this.#runStages(), this.#abandon);
    if (this.#phase === 'holding') this.#unlock = lockHead(res, () => storage.getStore() === this);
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
    const res = this.#res;
    this.#unlock?.();
    this.#phase = 'open';
    if (this.#replacement) {
      res.setHeader('Content-Length', this.#replacement.length);
      this.#end.call(res, res.req.method === 'HEAD' ? undefined : this.#replacement);
      return;
    }
    let flowing = true;
    for (const [method, args] of this.#held.splice(0)) flowing = method.apply(res, args) !== false;
    if (flowing && this.#heldBytes >= HELD_BYTES) res.emit('drain');
  }

  /** A replayed call threw, and its caller is long gone. */
  readonly #abandon = (error: unknown): void => {
    report('a held response could not be sent', error);
    this.#res.destroy();
  };
}

/** Calls the callback of a write that goes to no socket, so that its writer carries on to its end. */
export function acknowledge(args: unknown[]): true {
  const callback = args.at(-1);
  if (typeof callback === 'function') process.nextTick(callback);
  return true;
}

/** A request has a gate only once something asks for it. */
export function gateOf(state: RequestState): Gate {
  return gates.get(state) ?? gates.set(state, new Gate(state));
}

export function existingGate(state: RequestState): Gate | undefined {
  return gates.get(state);
}
