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

// Each parameter has just enough of its library's shape to tell the handle's type. Of a library's
// overloads, inference sees only the last.
type Work<Handle> = (handle: Handle) => Promise<void>;

export interface TransactionAdapters {
  pg<Client>(
    pool: { connect(callback: (error: never, client: Client | undefined, done: never) => void): void },
    options?: TransactionTiming,
  ): TransactionHook<Client>;
  kysely<Handle>(
    db: { transaction(): { execute(work: Work<Handle>): unknown } },
    options?: TransactionTiming,
  ): TransactionHook<Handle>;
  drizzle<Handle>(
    db: { transaction(work: Work<Handle>): unknown },
    options?: TransactionTiming,
  ): TransactionHook<Handle>;
  knex<Handle>(
    db: { transaction(work: Work<Handle>): unknown },
    options?: TransactionTiming,
  ): TransactionHook<Handle>;
  prisma<Handle>(
    db: { $transaction(work: Work<Handle>): unknown },
    options?: TransactionTiming,
  ): TransactionHook<Handle>;
  sequelize<Handle>(
    db: { transaction(): Promise<Handle> },
    options?: TransactionTiming,
  ): TransactionHook<Handle>;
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
