import type { Begun } from './driver.js';
import type { Runner } from './options.js';

/** A transaction whose library is waiting in its callback. */
export interface Suspended<Handle> extends Begun<Handle> {
  /** Rejects if the library has not waited, with its own error if it gave one. */
  throwIfEnded(): Promise<void>;
}

/** Adapts a callback-style library: its callback is kept waiting, and then returns to commit or throws to roll back. */
export function suspend<Handle>(runner: Runner<Handle>): Promise<Suspended<Handle>> {
  return new Promise((opened, failedToOpen) => {
    let phase: 'starting' | 'waiting' | 'over' = 'starting';
    const work = (handle: Handle): Promise<void> => {
      // A retry would commit an empty transaction and pass it off as the request's.
      if (phase !== 'starting')
        return Promise.reject(
          new Error('The transaction callback cannot be retried: its request has already run.'),
        );
      phase = 'waiting';
      return new Promise((finish, fail) => {
        const throwIfEnded = async (): Promise<void> => {
          if (phase !== 'over') return;
          finish();
          await outcome;
          throw new Error('The library ended the transaction before its request was done.');
        };
        const commit = (): Promise<unknown> => {
          if (phase === 'over') return throwIfEnded();
          finish();
          return outcome;
        };
        const rollback = async (): Promise<void> => {
          if (phase === 'over') return finish();
          const reason = new Error('The request was rolled back.');
          fail(reason);
          await outcome.catch((error: unknown) => {
            if (error !== reason && (error as Error | undefined)?.cause !== reason) throw error;
          });
        };
        opened({ handle, commit, rollback, throwIfEnded });
      });
    };

    const outcome = new Promise((resolve) => resolve(runner(work)));
    const end = (error: unknown): void => {
      // Making an error takes time, so none is made for a transaction that has opened.
      if (phase === 'starting')
        failedToOpen(error ?? new Error("TransactionHook: 'transaction' finished without calling work."));
      phase = 'over';
    };
    outcome.then(() => end(undefined), end);
  });
}
