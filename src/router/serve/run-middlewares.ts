// After such a failure, a method that responds through `res` may do so before your error handler does. The method's
// response is then sent, unless it reports success for a write that was rolled back.
import type { ErrorRequestHandler, RequestHandler } from 'express';
import type { Middleware } from '../../controllers/middlewares.js';
import { isErrorToExpress } from '../../core/errors.js';
import { PassOn, Redirect } from '../../core/http-errors.js';
import { Pause, type Steps } from '../../core/steps.js';
import { callMiddleware, type Next } from '../../request/call-middleware.js';
import { storage } from '../../request/context.js';
import { existingGate } from '../../response/gate.js';
import type { Exchange } from './exchange.js';
import { interrupt } from './recover.js';

/** Runs a list as an Express route would. After one that answers and never calls `next`, nothing resumes. */
export function* runMiddlewares(
  exchange: Exchange,
  middlewares: readonly Middleware[],
  beforeEach?: (index: number) => void,
): Steps<void> {
  const { state } = exchange;
  const { req, res } = state;
  let error: unknown;
  let latest = 0;
  // If an earlier middleware fails late, as a timeout does, its error counts as that of the one that is running.
  let runningNext: Next | undefined;
  const onLateError: Next = (late) => (runningNext ? runningNext(late) : interrupt(exchange, late));

  for (const [index, middleware] of middlewares.entries()) {
    if (error ? middleware.length !== 4 : middleware.length > 3) continue;
    const call = (next: Next): unknown => {
      runningNext = next;
      return error
        ? (middleware as ErrorRequestHandler)(error, req, res, next)
        : (middleware as RequestHandler)(req, res, next);
    };
    exchange.throwIfInterrupted();
    // An error handler is left out, since it can run again only after the middleware that failed.
    if (!error) {
      latest = index;
      beforeEach?.(index);
    }
    // An error middleware may answer with a redirect, which must not pass for a success.
    const handled = error instanceof Redirect || res.headersSent ? undefined : error;
    if (handled) state.error = handled;
    error = yield untilNext(exchange, call, onLateError);
    if (handled && state.error === handled && !isErrorToExpress(error)) state.error = undefined;
    runningNext = undefined;
    if (error === 'route' || error === 'router')
      throw new PassOn(exchange.runsExpressHandlers ? error : undefined);
  }
  if (error) exchange.failInMiddleware(middlewares[latest] as Middleware, error);
}

/** Runs what is left of the router's `use` list. If one of it redirects internally, those after it are still due. */
export function* runRouterMiddlewares(exchange: Exchange): Steps<void> {
  const due = exchange.routerMiddlewares;
  yield* runMiddlewares(exchange, due, (index) => (exchange.routerMiddlewares = due.slice(index + 1)));
  exchange.routerMiddlewares = [];
}

/** Waits for `call` to call `next`, and gives what it passed. A second call with an error goes to `onLateError`. */
export function untilNext({ state }: Exchange, call: (next: Next) => unknown, onLateError: Next): Pause {
  return new Pause((resume) => {
    let phase = 'called' as 'called' | 'waiting' | 'done';
    existingGate(state)?.watchEnd();
    callMiddleware(state.req, call, {
      onNext(signal, isRepeat) {
        if (isRepeat) return isErrorToExpress(signal) ? onLateError(signal) : undefined;
        if (phase === 'waiting') state.beginWork();
        phase = 'done';
        storage.run(state, resume, signal);
      },
    });
    if (phase !== 'called') return;
    // The middleware may never call `next`, so the request's resources must not be held for it.
    phase = 'waiting';
    state.endWork();
  });
}
