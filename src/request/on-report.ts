import { aFunction, checkValue } from '../core/options.js';
import { receivers, type Receiver } from '../core/report.js';
import { storage, type Context } from './context.js';

export interface Report {
  /** For people to read, such as 'a commit failed'. */
  what: string;
  /** Present when it happened in the course of a request. */
  context?: Context;
}

/**
 * Receives the failures that never reach Express's error handlers, in place of standard error. Returns its undo.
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
