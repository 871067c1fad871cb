// The errors that refuse work outside its transaction.
import { PecanError } from '../core/errors.js';
import { Abandoned } from '../core/http-errors.js';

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
