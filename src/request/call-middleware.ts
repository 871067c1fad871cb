// The one place that calls a `(req, res, next)` function and follows what becomes of it.
import type { Request } from 'express';
import { asError, isErrorToExpress } from '../core/errors.js';
import { isHandlerPromise } from '../express/layers.js';

/** A middleware's `next`. It takes no argument to continue, or an error, or the signal `'route'` or `'router'`. */
export type Next = (signal?: unknown) => void;

/** The callbacks through which `callMiddleware` tells what a middleware did. */
export interface MiddlewareListener {
  /** The middleware called `next`, threw or rejected. `isRepeat` is true after the first time, as when a timeout fires. */
  onNext(signal: unknown, isRepeat: boolean): void;
  /** The middleware returned a promise. The function that this returns is called once the promise has settled. */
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
    // express-async-errors watches the same promise, and so passes the same error to `next` a second time.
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
