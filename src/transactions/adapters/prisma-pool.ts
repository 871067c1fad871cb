// Prisma hides its pool, but makes it through the driver adapter that the application gave. This watches that call, to
// learn which connection each transaction takes. It is too late for a Prisma that has connected already.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { Socket } from 'node:net';
import { guardPgPool } from './broken-connections.js';
import { isPgPool } from './pg.js';

/** A connection of node-postgres, or of the mariadb package. */
type Connection = { connection?: { stream: Socket }; __tests?: { getSocket(): Socket } };
type Pool = Record<'connect' | 'getConnection', (...args: unknown[]) => Promise<Connection>>;

/** The part of Prisma's driver adapter that is used here. */
export interface AdapterFactory {
  externalPool?: object | null;
  connect?(): Promise<{ underlyingDriver?(): object }>;
}

/** One transaction's connection, for as long as it may be closed. */
export interface Loan {
  connection?: Connection;
}

const beginning = new AsyncLocalStorage<Loan>();
const watched = new WeakSet<object>();
const latestLoans = new WeakMap<Connection, Loan | undefined>();

export function watchPools(factory: AdapterFactory): void {
  const connect = factory.connect?.bind(factory);
  if (!connect || watched.has(factory)) return;
  watched.add(factory);
  watchPool(factory.externalPool);
  factory.connect = async () => {
    const adapter = await connect();
    watchPool(adapter.underlyingDriver?.());
    return adapter;
  };
}

function watchPool(given: object | null | undefined): void {
  if (!given || watched.has(given)) return;
  watched.add(given);
  if (isPgPool(given)) guardPgPool(given);
  const [pool, name] = [given as Pool, isPgPool(given) ? 'connect' : 'getConnection'] as const;
  const lend = pool[name].bind(pool);
  pool[name] = (...args) => {
    const loan = beginning.getStore();
    if (args.length > 0) return lend(...args);
    return lend().then((connection) => {
      latestLoans.set(connection, loan);
      if (loan) loan.connection ??= connection;
      return connection;
    });
  };
}

/** Calls `begin`, and notes in `loan` the connection that it takes. */
export function borrow<T>(loan: Loan, begin: () => T): T {
  return beginning.run(loan, begin);
}

/** Closes the connection, unless Prisma has since lent it to another. */
export function close(loan: Loan): void {
  const { connection } = loan;
  if (!connection || latestLoans.get(connection) !== loan) return;
  connection.connection?.stream.destroy();
  // mariadb's own `destroy` sends a KILL, whose failure after a failover is an unhandled rejection.
  connection.__tests?.getSocket().destroy(new Error('The connection was closed for a rollback.'));
}
