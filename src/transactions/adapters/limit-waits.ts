import { noConnection } from '../errors.js';

/** A library's function that calls `use` when its connection is free. */
type Lend<Lent> = (use: (lent: Lent) => Promise<unknown>, ...rest: unknown[]) => Promise<unknown>;

/** With one connection, a request that goes around its own transaction would wait for ever, and hold up all others. */
export function limitWaits<Lent>(lend: Lend<Lent>, timeout: number): Lend<Lent> {
  const cause =
    'There is only one. Look for a slow request, or for code that uses the database object itself inside a transaction, as a session store may.';
  return (use, ...rest) =>
    new Promise((resolve, reject) => {
      let isLate = false;
      const timer = setTimeout(() => {
        isLate = true;
        reject(noConnection(`within ${timeout} ms`, cause));
      }, timeout);
      lend(async (lent) => (clearTimeout(timer), isLate || use(lent)), ...rest)
        .finally(() => clearTimeout(timer))
        .then(resolve, reject);
    });
}
