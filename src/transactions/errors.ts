// The errors that refuse work outside its transaction.
import createError from 'http-errors';
import { PecanError } from '../core/errors.js';
import { Abandoned } from '../core/http-errors.js';
import { report } from '../core/report.js';

export function noTransaction(message: string, cause?: unknown): PecanError {
  return new PecanError('PECAN_NO_TRANSACTION', message, cause === undefined ? undefined : { cause });
}

export function rolledBackError(): PecanError {
  return noTransaction(
    'The transaction is rolled back, so no more of its work may run. For work that must be stored all the same, such as a log, use run(work, { separate: true }).',
    new Abandoned('The transaction is rolled back.', true),
  );
}

export function overError(): PecanError {
  return noTransaction('The transaction is over. Await all work before answering.');
}

export function byHandError(): PecanError {
  return noTransaction(
    'A commit by hand would store half a request. Leave it to the hook, or use a savepoint.',
  );
}

/** Reports a wait that came to nothing, and returns its 503. */
export function noConnection(when: string, likelyCause: string, cause?: unknown): Error {
  const message = `No database connection came ${when}. ${likelyCause}`;
  const error = new PecanError('PECAN_NO_CONNECTION', message, cause ? { cause } : undefined);
  report('a transaction could not get a connection', error);
  return createError(503, error);
}
