import type { Driver } from '../driver.js';
import { suspend } from '../suspend.js';
import {
  kyselyConnector,
  type CompiledQuery,
  type Connection,
  type Executor,
  type Held,
} from './kysely-pool.js';
import { LazyConnection } from './lazy-connection.js';
import { refusal } from './pool.js';

interface Kysely {
  selectNoFrom(select: (builder: { val(value: number): { as(name: string): unknown } }) => unknown): {
    compile(): CompiledQuery;
  };
  getExecutor(): Executor;
  withPlugin(plugin: object): Kysely;
  transaction(): { execute(work: (handle: unknown) => Promise<void>): Promise<unknown> };
}

const NO_CHANGE = {
  transformQuery: ({ node }: { node: unknown }) => node,
  transformResult: ({ result }: { result: unknown }) => result,
};

export function kyselyDriver(given: unknown): Driver<unknown> {
  const db = Object(given) as Kysely;
  // Kysely's dialect is private, but PostgreSQL can be recognised by its `$1` parameters.
  const sample = 'selectNoFrom' in db && db.selectNoFrom((builder) => builder.val(1).as('one')).compile();
  if (!sample || !sample.sql.includes('$1')) throw refusal('kysely', 'a Kysely for PostgreSQL');
  const connector = kyselyConnector(db.getExecutor());
  return {
    isLazy: true,
    isAdapter: true,
    hasReadOnly: true,
    pool: () => ({ identity: db }),
    begin(host) {
      const lazy = new LazyConnection(host, connector);
      return lazy.begin(() => suspend((work) => copyOn(db, connectionFor(lazy)).transaction().execute(work)));
    },
  };
}

/** Adding a plugin is the one way to get a copy of a Kysely with an executor of its own. */
function copyOn(db: Kysely, connection: Connection): Kysely {
  const copy = db.withPlugin(NO_CHANGE);
  const executor = copy.getExecutor();
  const direct = executor.withConnectionProvider({ provideConnection: (use) => use(connection) });
  executor.provideConnection = (use) => use(connection);
  // Kysely would queue the statements of `onBegin` behind the first one, which is waiting for them.
  executor.withConnectionProvider = () => direct;
  return copy;
}

function connectionFor(lazy: LazyConnection<Held>): Connection {
  return {
    executeQuery(query, ...rest) {
      const result = lazy.query(query.sql, (held) => held.executeQuery(query, ...rest));
      // Kysely would call a private method of its own connection. The lazy connection tries again, and reports.
      return query.sql === 'rollback' ? result.catch(() => ({ rows: [] })) : result;
    },
    async *streamQuery(query, ...rest) {
      let close = (): void => {};
      try {
        const held = await new Promise<Held>(
          (use, fail) => (close = lazy.openCursor(query.sql, { use, fail })),
        );
        yield* held.streamQuery(query, ...rest);
      } finally {
        close();
      }
    },
  };
}
