import { aFunction, checkValue } from '../core/options.js';
import { receivers, type Receiver } from '../core/report.js';
import { storage, type Context } from './context.js';

/** The circumstances of a failure that an `onReport` listener receives. */
export interface Report {
  /** A description for people to read, such as 'a commit failed'. */
  what: string;
  /** The request's context, if the failure happened during a request. */
  context?: Context;
}

/**
 * Sends the failures that never reach Express's error handlers to `listener`, instead of to standard error. Returns a
 * function that removes the listener.
 * @example onReport((error, { what }) => logger.error({ err: error }, what));
 */
export function onReport(listener: (error: unknown, report: Report) => unknown): () => void {
  checkValue('onReport: the listener', listener, aFunction);
  const receiver: Receiver = (what, error) => {
    const context = storage.getStore()?.state;
    return listener(error, context ? { what, context } : { what });
  };
  receivers.add(receiver);
  return () => void receivers.delete(receiver);
}
