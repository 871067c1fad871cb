// The one place that calls a `(req, res, next)` function and follows what becomes of it.
import type { Request } from 'express';
import { asError, isErrorToExpress } from '../core/errors.js';
import { isHandlerPromise } from '../express/layers.js';

/** Takes nothing to go on, an error, or one of Express's signals `'route'` and `'router'`. */
export type Next = (signal?: unknown) => void;

/** Is told what a middleware does. */
export interface MiddlewareListener {
  /** It called `next`, threw or rejected. `isRepeat` says that it has done so before, as a timeout has. */
  onNext(signal: unknown, isRepeat: boolean): void;
  /** It returned a promise. The function that this gives is called once that has settled. */
  onPromise?(): () => void;
}

/**
 * Calls a middleware through `call`, which hands it the given `next`. It follows the middleware's promise, whose
 * rejection Express 4 would ignore. Any other result is returned.
 */
export function callMiddleware(
  req: Request,
  call: (next: Next) => unknown,
  listener: MiddlewareListener,
): unknown {
  let hasCalled = false;
  let lastSignal: unknown;
  const next: Next = (signal) => {
    // express-async-errors follows the same promise, and so gives its error a second time.
    if (signal === lastSignal && isErrorToExpress(signal)) return;
    const isRepeat = hasCalled;
    hasCalled = true;
    lastSignal = signal;
    listener.onNext(signal, isRepeat);
  };

  let result;
  try {
    result = call(next);
  } catch (error) {
    return next(asError(error));
  }
  if (!isHandlerPromise(result, req)) return result;
  const onSettled = listener.onPromise?.();
  result.then(onSettled, (error: unknown) => {
    next(asError(error));
    onSettled?.();
  });
  return undefined;
}
