import { Readable, type Stream } from 'node:stream';
import { report } from '../../core/report.js';
import { storage } from '../../request/context.js';

/** A plain `pipe` does not handle a query stream's error, which would end the process or leave the client waiting. */
export function answerUnheardErrors(stream: Stream, connection: { isEnding: boolean }): void {
  const res = storage.getStore()?.state.res;
  stream.on('error', (error) => {
    // A rollback closes the connection under a cursor on purpose.
    if (stream.listenerCount('error') > 1 || connection.isEnding) return;
    report('a cursor failed', error);
    const isUnread = stream instanceof Readable && stream.readableFlowing === null;
    if (!isUnread && !res?.writableEnded) res?.destroy();
  });
}
