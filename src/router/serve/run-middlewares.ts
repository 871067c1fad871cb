import type { RequestHandler } from 'express';
import { asError } from '../../core/errors.js';
import { isThenable, type Steps } from '../../core/steps.js';
import type { RequestState } from '../../request/context.js';
import { existingGate } from '../../response/gate.js';

/** Thrown for a middleware's `next('route')` or `next('router')`: the request goes on to the rest of the app. */
export class PassOn extends Error {}

/** Runs `use` middlewares in turn. After one that answers and never calls `next`, nothing resumes. */
export function* runMiddlewares(state: RequestState, middlewares: readonly RequestHandler[]): Steps<void> {
  for (const middleware of middlewares) {
    let called = false;
    let signal: unknown;
    let wake: (() => void) | undefined;
    const next = (value?: unknown): void => {
      if (called) return;
      called = true;
      signal = value;
      wake?.();
    };

    existingGate(state)?.watchEnd();
    const result: unknown = middleware(state.req, state.res, next);
    if (isThenable(result)) result.then(undefined, (error: unknown) => next(asError(error)));
    if (!called) {
      // It may never come back, so it must not keep the request's resources.
      state.endWork();
      yield new Promise<void>((resolve) => (wake = resolve));
      state.beginWork();
    }
    if (signal === 'route' || signal === 'router') throw new PassOn();
    if (signal) throw signal;
  }
}
