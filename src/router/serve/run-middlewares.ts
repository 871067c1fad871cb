import type { ErrorRequestHandler, RequestHandler } from 'express';
import { asError, report } from '../../core/errors.js';
import { isThenable, Pause, type Steps } from '../../core/steps.js';
import { storage, type RequestState } from '../../request/context.js';
import { existingGate } from '../../response/gate.js';
import type { Middleware } from '../tree/node.js';

/** Thrown to hand the request back to Express: for the rest of the app, or with an error of one of the host's own layers. */
export class PassOn extends Error {
  constructor(readonly hostError?: unknown) {
    super();
  }
}

/** Runs a list as an Express route would. After one that answers and never calls `next`, nothing resumes. */
export function* runMiddlewares(state: RequestState, middlewares: readonly Middleware[]): Steps<void> {
  const { req, res } = state;
  let error: unknown;
  for (const middleware of middlewares) {
    if (error ? middleware.length !== 4 : middleware.length > 3) continue;
    error = yield untilNext(state, (next) =>
      error
        ? (middleware as ErrorRequestHandler)(error, req, res, next)
        : (middleware as RequestHandler)(req, res, next),
    );
    if (error === 'route' || error === 'router') throw new PassOn();
  }
  if (error) throw error;
}

/** Calls code that ends by calling `next`, and gives what it passed. */
export function untilNext(state: RequestState, call: (next: (signal?: unknown) => void) => unknown): Pause {
  return new Pause((resume) => {
    let phase: 'called' | 'waiting' | 'done' = 'called';
    const next = (signal?: unknown): void => {
      if (phase === 'done') return;
      if (phase === 'waiting') state.beginWork();
      phase = 'done';
      storage.run(state, resume, signal);
    };
    const fail = (error: unknown): void =>
      phase === 'done' ? report('a middleware failed after it had called next', error) : next(asError(error));

    existingGate(state)?.watchEnd();
    try {
      const result = call(next);
      if (isThenable(result)) result.then(undefined, fail);
    } catch (error) {
      fail(error);
    }
    if (phase !== 'called') return;
    // It may never come back, so it must not keep the request's resources.
    phase = 'waiting';
    state.endWork();
  });
}
