// The errors that refuse work outside its transaction.
import createError from 'http-errors';
import { messageOf, PecanError } from '../core/errors.js';
import { Abandoned, isHttpError, RETRY_SOON, standInFor } from '../core/http-errors.js';
import { report, reportNoMore } from '../core/report.js';
import { Departure, shieldProcess } from './departure.js';

export function noTransaction(message: string, cause?: unknown): PecanError {
  return new PecanError('PECAN_NO_TRANSACTION', message, cause === undefined ? undefined : { cause });
}

export function rolledBackError(): PecanError {
  return noTransaction(
    'The transaction is rolled back, so no more of its work may run. For work that must be stored all the same, such as a log, use run(work, { separate: true }).',
    new Abandoned('The transaction is rolled back.', true),
  );
}

/** Makes a new error each time, because some libraries write their SQL into its message. */
export function notBegunError(cause: unknown): Error {
  if (cause instanceof Departure) shieldProcess();
  const error = standInFor(
    cause,
    noTransaction(`The transaction could not start: ${messageOf(cause)}.`, cause),
  );
  // Express answers with this status if the error never passes the hooks, as that of an `app.use` does not.
  return isHttpError(cause) ? Object.assign(error, { status: cause.status, headers: cause.headers }) : error;
}

export function failedStatementError(): Error {
  return new Error('The transaction was rolled back, since a statement in it had failed.');
}

export function lostCommitError(cause: unknown, wasSent: boolean): Error {
  const outcome = wasSent
    ? 'during the commit, so the work may have been stored'
    : 'before the commit, so nothing was stored';
  return new Error(`The connection ended ${outcome}: ${messageOf(cause)}`, { cause });
}

export function partialRunError(cause: unknown): PecanError {
  return new PecanError(
    'PECAN_COMMIT_BLOCKED',
    'A run threw after it may have written, and a commit would store that part of it. Let its error fail the request, or give it { separate: true }.',
    { cause },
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

export function retryTooEarlyError(where: string): PecanError {
  return new PecanError(
    'PECAN_INVALID_OPTION',
    `${where}: 'retry' needs begin: 'method', since checks and middlewares run only once.`,
  );
}

/** Reports a wait that came to nothing, and returns its 503. */
export function noConnection(when: string, likelyCause: string, cause?: unknown): Error {
  const message = `No database connection came ${when}. ${likelyCause}`;
  const error = new PecanError('PECAN_NO_CONNECTION', message, cause ? { cause } : undefined);
  report('a transaction could not get a connection', error);
  return reportNoMore(createError(503, error, { headers: RETRY_SOON }));
}
