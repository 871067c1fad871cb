// Within this process. With several, use the database's own notifications.
import { EventEmitter, on } from 'node:events';
import { transactions } from './database.js';

const emitter = new EventEmitter().setMaxListeners(0);

export const changes = {
  /** Nobody hears of a change that is rolled back. */
  announce: (bookId: number) => transactions.afterCommit(() => emitter.emit(`book ${bookId}`)),
  of: (bookId: number, signal: AbortSignal) => on(emitter, `book ${bookId}`, { signal }),
};
