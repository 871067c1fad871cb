import type { Response } from 'express';
import { Abandoned } from '../core/http-errors.js';
import { whenFinished } from './finished.js';

/**
 * Returns a signal that aborts once the work on a request can no longer reach its client. `isOwnScope` says whether the
 * running code is the request's own, and not an earlier middleware such as a timeout.
 */
export function watchForAbandonment(res: Response, isOwnScope: () => boolean): AbortSignal {
  const controller = new AbortController();
  const abandon = (reason: string): void => controller.abort(new Abandoned(reason));
  const answered = (): void => abandon('The request has been answered.');
  const left = (): void => abandon('The client has left.');

  if (res.req.socket.destroyed) left();
  else if (res.writableEnded && res.statusCode >= 400) answered();
  if (controller.signal.aborted || res.writableEnded) return controller.signal;

  // This watches `end` and not the sending of headers, since the body may stream from a `fetch` that has the signal.
  const { end } = res;
  let hasEnded = false;
  const watchedEnd = (...args: unknown[]): unknown => {
    // A pipe from another socket calls `end` in that socket's async context, but is still the request's own response.
    const isOwn = isOwnScope() || res.listenerCount('unpipe') > 0;
    const isByAnother = !hasEnded && (res.statusCode >= 400 || !isOwn);
    const result: unknown = Reflect.apply(end, res, args);
    hasEnded = true;
    if (isByAnother) answered();
    return result;
  };
  res.end = watchedEnd as Response['end'];
  whenFinished(res, () => {
    if (res.statusCode >= 400) answered();
    else if (!hasEnded) left();
  });
  return controller.signal;
}
