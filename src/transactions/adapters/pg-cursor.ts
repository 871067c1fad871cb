// Lets node-postgres's cursors and COPY streams wait for a lazy connection, and tells it when they have left.
import type { EventEmitter } from 'node:events';
import { Readable, Stream } from 'node:stream';
import type { LazyConnection } from './lazy-connection.js';
import { answerUnheardErrors } from './unheard-errors.js';

/** The part of pg-cursor that the adapters use. A COPY has only the text. */
interface Cursor {
  text?: unknown;
  connection?: (EventEmitter & { stream: Stream & { destroyed: boolean } }) | null;
  close?(callback?: () => void): unknown;
}

/** A query object of its own kind, such as a cursor or a COPY. node-postgres calls one of the handlers at its end. */
export interface Submittable extends Cursor {
  submit: unknown;
  handleReadyForQuery(...args: unknown[]): unknown;
  handleError(error: unknown, connection?: unknown): unknown;
  /** A query stream reads from this. */
  cursor?: Cursor;
}

/** Like node-postgres, it returns the object itself, and so it throws a refusal. */
export function submit<Client>(
  lazy: LazyConnection<Client>,
  query: Submittable,
  send: (client: Client) => unknown,
): Submittable {
  const { handleReadyForQuery, handleError, cursor = query } = query;
  const source = query instanceof Readable ? query : undefined;
  let isClosed = false;
  let leave: (() => void) | undefined = undefined;
  leave = lazy.openCursor(String(cursor.text), {
    // One that was closed while it waited, as for a HEAD, would never leave the connection.
    use: (client) => (isClosed || source?.destroyed ? queueMicrotask(() => leave?.()) : send(client)),
    fail: (error) =>
      process.nextTick(() => (leave?.(), source ? source.destroy(error as Error) : query.handleError(error))),
  });
  query.handleReadyForQuery = (...args) => (leave(), handleReadyForQuery.apply(query, args));
  query.handleError = (...args) => (leave(), handleError.apply(query, args));
  watchClose(cursor, () => (isClosed = true));
  if (query instanceof Stream) answerUnheardErrors(query, lazy);
  return query;
}

/** On a connection that has gone, pg-cursor would wait for ever for the answer to its close, and so would its reader. */
function watchClose(cursor: Cursor, onClose: () => void): void {
  const { close } = cursor;
  if (!close) return;
  cursor.close = (callback) => {
    const wire = cursor.connection;
    onClose();
    const closing = new Promise<void>((resolve) => {
      const done = (): void => (wire?.off('end', done), resolve());
      wire?.on('end', done);
      close.call(cursor, done);
      if (wire?.stream.destroyed) done();
    });
    return callback ? void closing.then(callback) : closing;
  };
}
