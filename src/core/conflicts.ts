// A conflict is a deadlock or a serialization failure. The database has undone the work, which may succeed next time.
import { isHttpError } from './http-errors.js';

const POSTGRES_STATES: unknown[] = ['40001', '40P01'];
/** A deadlock, the same under XA, and MariaDB's change since the snapshot. */
const MYSQL_NUMBERS: unknown[] = [1213, 1614, 1020];
/** A write conflict, a wait for a lock, and a collection that changed since the snapshot. */
const MONGODB_CODES: unknown[] = [112, 24, 246];
const MAX_WRAPPERS = 5;

/** The fields in which the libraries' errors keep their codes and their causes. */
interface LibraryError {
  code?: unknown;
  errno?: unknown;
  severity?: unknown;
  sqlState?: unknown;
  errorResponse?: unknown;
  kind?: unknown;
  originalCode?: unknown;
  cause?: LibraryError;
  parent?: LibraryError;
  driverError?: LibraryError;
  meta?: { driverAdapterError?: LibraryError };
}

/** Whether `thrown` is or wraps a conflict. An application's own HTTP error has decided on its answer already. */
export function isConflict(thrown: unknown): boolean {
  let error = thrown as LibraryError | null | undefined;
  for (let depth = 0; error && depth < MAX_WRAPPERS && !isHttpError(error); depth++) {
    // Other services have errors with these codes too, but without a database's fields.
    if (error.severity && POSTGRES_STATES.includes(error.code)) return true;
    if (error.sqlState && MYSQL_NUMBERS.includes(error.errno)) return true;
    if (error.errorResponse && MONGODB_CODES.includes(error.code)) return true;
    if (isPrismaConflict(error)) return true;
    error = error.cause ?? error.parent ?? error.driverError ?? error.meta?.driverAdapterError;
  }
  return false;
}

function isPrismaConflict({ code, kind, originalCode }: LibraryError): boolean {
  if (code === 'P2034' || kind === 'TransactionWriteConflict') return true;
  return POSTGRES_STATES.includes(originalCode) || MYSQL_NUMBERS.includes(Number(originalCode));
}
