import { checkOptions } from '../core/options.js';
import { drizzleDriver } from './adapters/drizzle.js';
import { knexDriver } from './adapters/knex.js';
import { kyselyDriver } from './adapters/kysely.js';
import { pgDriver } from './adapters/pg.js';
import { prismaDriver } from './adapters/prisma.js';
import { sequelizeDriver } from './adapters/sequelize.js';
import { typeormDriver } from './adapters/typeorm.js';
import { aBeginning, optionsFor, type Driver, type TransactionTiming } from './drivers.js';
import { TransactionHook } from './transaction-hook.js';

// Each adapter's parameter has just enough of its library's shape to infer the handle's type. Where a library has
// overloads, inference sees only the last.
type Work<Handle> = (handle: Handle) => Promise<void>;

/** The adapters of `transactionsFor`. Each takes a library's database object, and returns a hook for it. */
export interface TransactionAdapters {
  /** Takes a `pg.Pool`. The handle is a client from that pool. */
  pg<Client>(
    pool: { connect(callback: (error: never, client: Client | undefined, done: never) => void): void },
    options?: TransactionTiming,
  ): TransactionHook<Client>;
  /** Takes a Kysely instance for PostgreSQL. The handle is its transaction. */
  kysely<Handle>(
    db: { transaction(): { execute(work: Work<Handle>): unknown } },
    options?: TransactionTiming,
  ): TransactionHook<Handle>;
  /** Takes a database from `drizzle-orm/node-postgres` that uses a pool. The handle is its transaction. */
  drizzle<Handle>(
    db: { transaction(work: Work<Handle>): unknown },
    options?: TransactionTiming,
  ): TransactionHook<Handle>;
  /** Takes a Knex instance whose client is `'pg'`. The handle is its transaction. */
  knex<Handle>(
    db: { transaction(work: Work<Handle>): unknown },
    options?: TransactionTiming,
  ): TransactionHook<Handle>;
  /** Takes a `PrismaClient` whose provider is `'postgresql'`. The handle is its transaction client. */
  prisma<Handle>(
    db: { $transaction(work: Work<Handle>): unknown },
    options?: TransactionTiming,
  ): TransactionHook<Handle>;
  /** Takes a Sequelize instance whose dialect is `'postgres'`. Pass the handle as each query's `transaction`. */
  sequelize<Handle>(
    db: { transaction(): Promise<Handle> },
    options?: TransactionTiming,
  ): TransactionHook<Handle>;
  /** Takes a `DataSource` whose type is `'postgres'`. The handle is the transaction's `EntityManager`. */
  typeorm<Manager>(db: { manager: Manager }, options?: TransactionTiming): TransactionHook<Manager>;
}

function adapter(
  name: string,
  driverOf: (db: unknown) => Driver<unknown>,
): <Handle>(db: unknown, options?: TransactionTiming) => TransactionHook<Handle> {
  return <Handle>(db: unknown, options: TransactionTiming = {}): TransactionHook<Handle> => {
    checkOptions(`transactionsFor.${name}`, options, { begin: aBeginning });
    return new TransactionHook(
      optionsFor(driverOf(db) as Driver<Handle>, { begin: options.begin ?? 'method' }),
    );
  };
}

/**
 * A `TransactionHook` for each well-known library on PostgreSQL, with `begin: 'method'`.
 * @example
 * const db = transactionsFor.pg(pool);
 * app.use(hooks([db]));
 */
export const transactionsFor: TransactionAdapters = {
  pg: adapter('pg', pgDriver),
  kysely: adapter('kysely', kyselyDriver),
  drizzle: adapter('drizzle', drizzleDriver),
  knex: adapter('knex', knexDriver),
  prisma: adapter('prisma', prismaDriver),
  sequelize: adapter('sequelize', sequelizeDriver),
  typeorm: adapter('typeorm', typeormDriver),
};
