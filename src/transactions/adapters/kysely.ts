import type { Dialect } from '../dialects/dialect.js';
import { mysql } from '../dialects/mysql.js';
import { probedPostgres } from '../dialects/postgres.js';
import { sqlite } from '../dialects/sqlite.js';
import type { Driver } from '../driver.js';
import { rolledBackError } from '../errors.js';
import { suspend } from '../suspend.js';
import { lazyDriver } from './client-driver.js';
import {
  kyselyConnector,
  type CompiledQuery,
  type Connection,
  type Executor,
  type Held,
  type Provider,
} from './kysely-pool.js';
import type { LazyConnection } from './lazy-connection.js';
import { limitWaits } from './limit-waits.js';
import { refusal } from './refusal.js';

interface Kysely {
  selectNoFrom(select: (builder: { val(value: number): { as(name: string): unknown } }) => unknown): {
    compile(): CompiledQuery;
  };
  getExecutor(): Executor;
  withPlugin(plugin: object): Kysely;
  withoutPlugins(): Kysely;
  transaction(): { execute(work: (handle: unknown) => Promise<void>): Promise<unknown> };
}

const NO_CHANGE = {
  transformQuery: ({ node }: { node: unknown }) => node,
  transformResult: ({ result }: { result: unknown }) => result,
};

/** Kysely's dialect is private, but it shows in how a query is written. */
const DIALECTS: Record<string, Dialect | undefined> = {
  'select $1 as "one"': probedPostgres,
  'select ? as `one`': mysql,
  'select ? as "one"': sqlite,
};

export function kyselyDriver(given: unknown, connectTimeout: number): Driver<unknown> {
  const db = Object(given) as Kysely;
  const sample =
    'selectNoFrom' in db &&
    db
      .withoutPlugins()
      .selectNoFrom((builder) => builder.val(1).as('one'))
      .compile();
  const dialect = sample && DIALECTS[sample.sql];
  if (!dialect) throw refusal('kysely', 'a Kysely, of 0.27 or later, for PostgreSQL, MySQL or SQLite');
  const executor = db.getExecutor();
  // PGlite's transactions are callbacks, which no statement begins or ends.
  if (dialect === probedPostgres && executor.adapter?.supportsMultipleConnections === false)
    throw refusal('kysely', 'a pool', 'On PGlite, use transactionsFor.pglite or transactionsFor.drizzle.');
  const connector = kyselyConnector(executor, dialect);
  if (dialect === sqlite)
    executor.provideConnection = limitWaits(executor.provideConnection.bind(executor), connectTimeout);
  return lazyDriver(
    connector,
    () => ({ identity: db, exclusive: dialect === sqlite ? 'all' : undefined }),
    (lazy) => suspend((work) => copyOn(db, connectionFor(lazy)).transaction().execute(work)),
  );
}

/** Adding a plugin is the one way to get a copy of a Kysely with an executor of its own. */
function copyOn(db: Kysely, connection: Connection): Kysely {
  const copy = db.withPlugin(NO_CHANGE);
  const executor = copy.getExecutor();
  const provider: Provider = { provideConnection: (use) => use(connection) };
  const direct = executor.withConnectionProvider(provider);
  // Kysely would queue the statements of `onBegin` behind the first one, which is waiting for them.
  Object.assign(executor, provider, { withConnectionProvider: () => direct });
  return copy;
}

function connectionFor(lazy: LazyConnection<Held>): Connection {
  return {
    executeQuery(query, ...rest) {
      const result = lazy.query(query.sql, (held) => held.executeQuery(query, ...rest));
      // Kysely would call a private method of its own connection. The lazy connection tries again, and reports.
      return query.sql === 'rollback' ? result.catch(() => ({ rows: [] })) : result;
    },
    streamQuery: (query, ...rest) => streamOn(lazy, query, rest),
  };
}

async function* streamOn(
  lazy: LazyConnection<Held>,
  query: CompiledQuery,
  rest: unknown[],
): AsyncIterableIterator<unknown> {
  let close = (): void => {};
  try {
    const held = await new Promise<Held>((use, fail) => (close = lazy.openCursor(query.sql, { use, fail })));
    yield* held.streamQuery(query, ...rest);
    // A cursor that was closed for a rollback must not pass for a whole one.
    if (lazy.isEnding) throw rolledBackError();
  } finally {
    close();
  }
}
