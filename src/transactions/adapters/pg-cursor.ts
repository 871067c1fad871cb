// Lets node-postgres's cursors and COPY streams wait for a lazy connection, and tells it when they have left.
import { Readable } from 'node:stream';
import { report } from '../../core/report.js';
import { storage } from '../../request/context.js';
import type { LazyConnection } from './lazy-connection.js';

/** A query object of its own kind, such as a cursor or a COPY. node-postgres calls one of the handlers at its end. */
export interface Submittable {
  submit: unknown;
  handleReadyForQuery(...args: unknown[]): unknown;
  handleError(error: unknown, connection?: unknown): unknown;
  text?: unknown;
  /** A query stream reads from this. */
  cursor?: { text?: unknown };
  close?(...args: unknown[]): unknown;
}

/** Like node-postgres, it returns the object itself, and so it throws a refusal. */
export function submit<Client>(
  lazy: LazyConnection<Client>,
  query: Submittable,
  send: (client: Client) => unknown,
): Submittable {
  const { handleReadyForQuery, handleError, close } = query;
  const source = query instanceof Readable ? query : undefined;
  let isClosed = false;
  let leave: (() => void) | undefined = undefined;
  leave = lazy.openCursor(String(query.text ?? query.cursor?.text), {
    // One that was closed while it waited, as for a HEAD, would never leave the connection.
    use: (client) => (isClosed || source?.destroyed ? queueMicrotask(() => leave?.()) : send(client)),
    fail: (error) =>
      process.nextTick(() => (leave?.(), source ? source.destroy(error as Error) : query.handleError(error))),
  });
  query.handleReadyForQuery = (...args) => (leave(), handleReadyForQuery.apply(query, args));
  query.handleError = (...args) => (leave(), handleError.apply(query, args));
  if (close) query.close = (...args) => ((isClosed = true), close.apply(query, args));
  if (source) answerUnheardError(source, lazy);
  return query;
}

/** A plain `pipe` does not listen for its source's error, which would end the process, or else leave the client waiting. */
function answerUnheardError(source: Readable, lazy: { isEnding: boolean }): void {
  const res = storage.getStore()?.state.res;
  source.on('error', (error) => {
    // A rollback closes the connection under a cursor on purpose.
    if (source.listenerCount('error') > 1 || lazy.isEnding) return;
    report('a cursor failed', error);
    if (source.readableFlowing !== null && !res?.writableEnded) res?.destroy();
  });
}
