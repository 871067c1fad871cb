/**
 * Work that is written as a generator. Read `yield* settle(x)` as `await x`. A middleware may call `next` inside an
 * `AsyncLocalStorage` of its own, as ORMs and tracers do, and what follows must run there. `await` would resume in the
 * context from before the middleware, whereas a generator resumes wherever it is called.
 */
export type Steps<T> = Generator<PromiseLike<unknown> | Pause, T, unknown>;

/** A step that waits for a callback. Unlike with a promise, the next step runs in that callback's async context. */
export class Pause {
  constructor(readonly begin: (resume: (value: unknown) => void) => void) {}
}

/** A value, or a promise of one. */
export type Awaitable<T> = T | PromiseLike<T>;

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | null | undefined)?.then === 'function';
}

export function* settle<T>(value: Awaitable<T>): Steps<T> {
  return (isThenable(value) ? yield value : value) as T;
}

/** Drives `steps` to the end, and gives their result to `done`. Whatever they do not catch goes to `fail`. */
export function run<T>(steps: Steps<T>, fail: (error: unknown) => void, done?: (result: T) => void): void {
  function advance(input?: unknown, threw = false): void {
    let step;
    try {
      step = threw ? steps.throw(input) : steps.next(input);
    } catch (error) {
      return fail(error);
    }
    if (step.done) return done?.(step.value);
    if (step.value instanceof Pause) step.value.begin(advance);
    else Promise.resolve(step.value).then(advance, (error: unknown) => advance(error, true));
  }
  advance();
}

export function toPromise<T>(steps: Steps<T>): Promise<T> {
  return new Promise((resolve, reject) => run(steps, reject, resolve));
}
