// PGlite has one connection, which its own `transaction` lends to one caller at a time.
import { probedPostgres } from '../dialects/postgres.js';
import type { Driver } from '../driver.js';
import { beginBare, clientDriver, type ClientKind, type Library } from './client-driver.js';
import type { LazyConnection } from './lazy-connection.js';
import { limitWaits } from './limit-waits.js';
import { refusal } from './refusal.js';

type Method = (...args: unknown[]) => Promise<object>;
type Transaction = Record<'query' | 'sql' | 'exec' | 'listen', Method>;

interface PGlite {
  transaction(work: (transaction: Transaction) => Promise<void>): Promise<unknown>;
  _runExclusiveTransaction(work: () => Promise<unknown>): Promise<unknown>;
}

interface Held {
  transaction: Transaction;
  giveBack(): void;
}

// PGlite has begun already. A second begin changes only the modes, and its own commit after ours does nothing.
const heldTransactions: ClientKind<Held> = {
  dialect: probedPostgres,
  execute: ({ transaction }, sql, values) => transaction.query(sql, values),
  close: ({ transaction }) => transaction.query('rollback'),
  standIn,
};

export function pgliteDriver(
  db: unknown,
  connectTimeout: number,
  begin: Library<unknown>['begin'] = beginBare,
): Driver<unknown> {
  if (!isPGlite(db)) throw refusal('pglite', 'a PGlite, of 0.3 or later');
  // Each of PGlite's queries waits here for the open transaction.
  db._runExclusiveTransaction = limitWaits<void>(db._runExclusiveTransaction.bind(db), connectTimeout);
  return clientDriver(heldTransactions, {
    pool: () => ({ identity: db, exclusive: 'all' }),
    acquire: () =>
      new Promise((resolve, reject) => {
        db.transaction((transaction) => new Promise((giveBack) => resolve({ transaction, giveBack }))).catch(
          reject,
        );
      }),
    release: (held) => held.giveBack(),
    begin,
  });
}

export function isPGlite(value: unknown): value is PGlite {
  return typeof Object(value).transaction === 'function' && '_runExclusiveTransaction' in Object(value);
}

function standIn(lazy: LazyConnection<Held>): object {
  const method =
    (name: keyof Transaction) =>
    (...args: unknown[]): Promise<unknown> =>
      lazy.query(name === 'listen' ? name : String(args[0]), ({ transaction }) => transaction[name](...args));
  return {
    query: method('query'),
    sql: method('sql'),
    exec: method('exec'),
    listen: method('listen'),
    rollback: () => method('query')('rollback'),
    get closed() {
      return lazy.isEnding;
    },
  };
}
