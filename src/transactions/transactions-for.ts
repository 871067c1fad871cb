import { anIsolation, aRetry } from '../controllers/transactional.js';
import { PecanError } from '../core/errors.js';
import { aBoolean, checkOptions, checkValue, type Rule } from '../core/options.js';
import { drizzleDriver } from './adapters/drizzle.js';
import { knexDriver } from './adapters/knex.js';
import { kyselyDriver } from './adapters/kysely.js';
import { mongodbDriver, mongooseDriver } from './adapters/mongo.js';
import { joinMongooseModels } from './adapters/mongoose-models.js';
import { mysql2Driver, mysql2Reads } from './adapters/mysql2.js';
import { pgDriver } from './adapters/pg.js';
import { pgliteDriver } from './adapters/pglite.js';
import { prismaDriver } from './adapters/prisma.js';
import { joinModels } from './adapters/sequelize-cls.js';
import { sequelizeDriver, sequelizeReads } from './adapters/sequelize.js';
import { sqliteDriver, sqliteReads } from './adapters/sqlite.js';
import { typeormDriver } from './adapters/typeorm.js';
import { warnIfOld, type LibraryName } from './adapters/versions.js';
import { CONNECT_TIMEOUT_MS, Database } from './database.js';
import type { Driver } from './driver.js';
import { retryTooEarlyError } from './errors.js';
import { SETTINGS_RULES, type AdapterOptions, type TransactionOptions } from './options.js';
import { handleToJoin, TransactionHook } from './transaction-hook.js';

// Each adapter's parameter has just enough of its library's shape to infer the handle's type. Where a library has
// overloads, inference sees only the last.
type Work<Handle> = (handle: Handle) => Promise<void>;

type PromisePool<Connection> = { getConnection(): Promise<Connection> };

/** An adapter's options. The types in them are inferred from its first argument alone. */
type Options<Handle, Reads> = AdapterOptions<Known<Handle>> & {
  /**
   * A replica, or the same object as the first argument. GET, HEAD and OPTIONS then use it with no transaction, so
   * only the database's own settings stop a write in them. It cannot be combined with `onBegin`.
   */
  reads?: Reads;
};

interface SequelizeOptions {
  /** Whether queries join the transaction without `{ transaction }`. It covers every Sequelize in the process. */
  cls?: boolean;
}

/** MongoDB has no isolation levels, and a request that only reads has no transaction for `onBegin`. */
type MongoOptions = Omit<AdapterOptions<unknown>, 'isolation' | 'onBegin'>;

/** Keeps the compiler from inferring `T` from this place. */
type Known<T> = [T][T extends unknown ? 0 : never];

/** What `current()` gives: the handle, or with `reads` the members that both have. */
type Shared<Handle, Reads> = [Reads] extends [undefined]
  ? Handle
  : [Handle] extends [Reads]
    ? Reads
    : Pick<Handle, keyof Handle & keyof NonNullable<Reads>>;

/** The adapters of `transactionsFor`. Each takes a library's database object, and returns a hook for it. */
export interface TransactionAdapters {
  /** Takes a `pg.Pool`. The handle is a client from that pool. */
  pg<Client, Reads extends object | undefined = undefined>(
    pool: { connect(callback: (error: never, client: Client | undefined, done: never) => void): void },
    options?: Options<Client, Reads>,
  ): TransactionHook<Client, [Reads] extends [undefined] ? Client : Pick<Client, keyof Client & 'query'>>;
  /** Takes a mysql2 pool, of either form. The handle is a connection with promises. */
  mysql2<Connection, Reads extends object | undefined = undefined>(
    pool: { promise(): PromisePool<Connection> } | PromisePool<Connection>,
    options?: Options<Connection, Reads>,
  ): TransactionHook<
    Connection,
    [Reads] extends [undefined] ? Connection : Pick<Connection, keyof Connection & ('query' | 'execute')>
  >;
  /** Takes a function that opens a new connection of `node:sqlite` or better-sqlite3. The handle is such a connection. */
  sqlite<Connection extends { prepare: unknown }>(
    open: () => Connection,
    options?: AdapterOptions<Known<Connection>>,
  ): TransactionHook<Connection>;
  /** Takes a PGlite. The handle is its transaction. */
  pglite<Handle, Reads extends object | undefined = undefined>(
    db: { transaction(work: Work<Handle>): unknown },
    options?: Options<Handle, Reads>,
  ): TransactionHook<Handle, Shared<Handle, Reads>>;
  /** Takes a Kysely instance for PostgreSQL, MySQL or SQLite. The handle is its transaction. */
  kysely<Handle, Reads extends object | undefined = undefined>(
    db: { transaction(): { execute(work: Work<Handle>): unknown } },
    options?: Options<Handle, Reads>,
  ): TransactionHook<Handle, Shared<Handle, Reads>>;
  /** Takes a database on a pool of node-postgres or mysql2, or on PGlite. The handle is its transaction. */
  drizzle<Handle, Reads extends object | undefined = undefined>(
    db: { transaction(work: Work<Handle>): unknown },
    options?: Options<Handle, Reads>,
  ): TransactionHook<Handle, Shared<Handle, Reads>>;
  /** Takes a Knex instance whose client is `'pg'`, `'mysql2'` or `'better-sqlite3'`. The handle is its transaction. */
  knex<Handle, Reads extends object | undefined = undefined>(
    db: { transaction(work: Work<Handle>): unknown },
    options?: Options<Handle, Reads>,
  ): TransactionHook<Handle, Shared<Handle, Reads>>;
  /** Takes a `PrismaClient` for PostgreSQL, or for MySQL with its MariaDB adapter. The handle is its transaction client. */
  prisma<Handle, Reads extends object | undefined = undefined>(
    db: { $transaction(work: Work<Handle>): unknown },
    options?: Options<Handle, Reads>,
  ): TransactionHook<Handle, Shared<Handle, Reads>>;
  /**
   * Takes a Sequelize instance whose dialect is `'postgres'` or `'mysql'`. With `cls`, its models join the transaction.
   * `reads` must be the same instance, and `current()` then gives `null` in a request that only reads.
   */
  sequelize<Handle, Reads extends object | undefined = undefined>(
    db: { transaction(): Promise<Handle> },
    options?: Options<Handle, Reads> & SequelizeOptions,
  ): TransactionHook<Handle, [Reads] extends [undefined] ? Handle : Handle | null>;
  /** Takes a `DataSource` for PostgreSQL or MySQL. The handle is an `EntityManager`, for `reads` too. */
  typeorm<Manager>(
    db: { manager: Manager },
    options?: Options<Manager, { manager: Known<Manager> }>,
  ): TransactionHook<Manager>;
  /** Takes a `MongoClient`. The handle is a session, and `current()` gives `undefined` in a request that only reads. */
  mongodb<Session>(
    client: { startSession(): Session; db: unknown },
    options?: MongoOptions,
  ): TransactionHook<Session, Session | undefined>;
  /** Takes a Mongoose connection, whose models then join the transaction. The handle is as for `mongodb`. */
  mongoose<Session>(
    connection: { startSession(): Promise<Session>; getClient: unknown },
    options?: MongoOptions,
  ): TransactionHook<Session, Session | undefined>;
}

const aDatabase: Rule = ["the library's database object", (value) => Object(value) === value];

/** `handleOfReads` turns the `reads` option into what `current()` gives. */
function adapter(
  name: string,
  library: LibraryName | undefined,
  driverOf: (db: unknown, connectTimeout: number) => Driver<unknown>,
  handleOfReads = (reads: unknown, _db: unknown): unknown => reads,
): (db: unknown, options?: object) => never {
  return (db, options: Options<unknown, unknown> = {}) => {
    const where = `transactionsFor.${name}`;
    checkOptions(where, options, {
      ...SETTINGS_RULES,
      isolation: anIsolation,
      retry: aRetry,
      reads: aDatabase,
    });
    const { reads, begin = 'method', ...settings } = options;
    if (reads && settings.onBegin)
      throw new PecanError(
        'PECAN_INVALID_OPTION',
        `${where}: 'reads' cannot be used with 'onBegin', since a request that only reads would skip it.`,
      );
    if (settings.retry && begin !== 'method') throw retryTooEarlyError(where);
    if (library) warnIfOld(library);
    const { connectTimeout = CONNECT_TIMEOUT_MS } = settings;
    const driver = driverOf(db, connectTimeout);
    const handle = reads && handleOfReads(reads, db);
    // This checks a replica as it does the database, and keeps its restart from ending the process.
    if (reads && reads !== db) driverOf(reads, connectTimeout);
    const database = new Database(driver, { begin, ...settings }, reads ? { handle } : undefined);
    return new TransactionHook(database as unknown as TransactionOptions<unknown>) as never;
  };
}

const sequelizeHook = adapter('sequelize', 'sequelize', sequelizeDriver, sequelizeReads);

function sequelize(db: unknown, { cls = false, ...options }: SequelizeOptions = {}): never {
  checkValue("transactionsFor.sequelize: 'cls'", cls, aBoolean);
  const hook: TransactionHook = sequelizeHook(db, options);
  if (cls) joinModels(db as object, () => handleToJoin(hook));
  return hook as never;
}

/** Requests that only read use the client as it is, since a transaction would not keep them from writing. */
function mongoHook(name: string, driverOf: () => Driver<unknown>, db: unknown, options: object = {}): never {
  const { onBegin: _onBegin, ...rules } = SETTINGS_RULES;
  checkOptions(`transactionsFor.${name}`, options, { ...rules, retry: aRetry });
  return adapter(name, undefined, driverOf, () => undefined)(db, { ...options, reads: db });
}

function mongoose(connection: unknown, options?: object): never {
  const hook = mongoHook('mongoose', () => mongooseDriver(connection), connection, options);
  joinMongooseModels(connection, () => handleToJoin(hook));
  return hook;
}

/**
 * A `TransactionHook` for each well-known database library, with `begin: 'method'`.
 * @example
 * const db = transactionsFor.pg(pool);
 * app.use(hooks([db]));
 */
export const transactionsFor: TransactionAdapters = {
  pg: adapter('pg', 'pg', (pool) => pgDriver(pool)),
  mysql2: adapter('mysql2', 'mysql2', (pool) => mysql2Driver(pool), mysql2Reads),
  sqlite: adapter('sqlite', undefined, sqliteDriver, sqliteReads),
  pglite: adapter('pglite', '@electric-sql/pglite', pgliteDriver),
  kysely: adapter('kysely', 'kysely', kyselyDriver),
  drizzle: adapter('drizzle', 'drizzle-orm', drizzleDriver),
  knex: adapter('knex', 'knex', knexDriver),
  prisma: adapter('prisma', '@prisma/client', prismaDriver),
  sequelize,
  typeorm: adapter('typeorm', 'typeorm', typeormDriver, (reads) => (reads as { manager: unknown }).manager),
  mongodb: (client, options) => mongoHook('mongodb', () => mongodbDriver(client), client, options),
  mongoose,
};
