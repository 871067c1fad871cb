import { PrismaPg } from '@prisma/adapter-pg';
import { drizzle } from 'drizzle-orm/node-postgres';
import { integer, pgTable } from 'drizzle-orm/pg-core';
import { PostgresDialect } from 'kysely';
import pg from 'pg';
import Cursor from 'pg-cursor';
import QueryStream from 'pg-query-stream';
import { launchPostgres } from '../../support/postgres.js';
import { PrismaClient } from '../generated/postgres/client.js';
import {
  savepointBy,
  useDrizzle,
  useKnex,
  useKysely,
  usePrisma,
  useSequelize,
  useTypeorm,
} from './libraries.js';

const rowsOf = ({ rows }) => rows;
const poolOf = ({ url }, options) => new pg.Pool({ connectionString: url, ...options });

/** Each takes the server, and node-postgres's options with `max` for the size of its pool. */
const libraries = {
  pg(server, options) {
    const pool = poolOf(server, options);
    const query = (client, text) => client.query(text).then(rowsOf);
    return {
      db: pool,
      outside: pool,
      rows: (client, text) => client.query(new QueryStream(text)),
      query,
      insert: (client, id) => client.query('insert into entries values ($1)', [id]),
      savepoint: savepointBy(query),
      close: () => pool.end(),
    };
  },
  kysely(server, options) {
    // Kysely hides its pool, so the manual asks the application for this listener.
    const pool = poolOf(server, options).on('connect', (client) => client.on('error', () => {}));
    return useKysely(new PostgresDialect({ pool, cursor: Cursor }), options.max);
  },
  drizzle(server, options) {
    const pool = poolOf(server, options);
    return useDrizzle(drizzle(pool), pgTable('entries', { id: integer('id') }), rowsOf, () => pool.end());
  },
  knex: ({ url }, { max, ...options }) =>
    useKnex(
      {
        client: 'pg',
        connection: { connectionString: url, ...options },
        pool: { min: 0, max, propagateCreateError: true },
      },
      rowsOf,
    ),
  prisma: ({ url }, options) =>
    usePrisma(new PrismaClient({ adapter: new PrismaPg({ connectionString: url, ...options }) })),
  sequelize: ({ url }, { max, ...dialectOptions }) => useSequelize(url, { pool: { max }, dialectOptions }),
  typeorm: ({ url }, extra) => useTypeorm({ type: 'postgres', url, extra }),
};

async function ask({ url }, text) {
  const client = new pg.Client(url);
  await client.connect();
  return (await client.query(text).finally(() => client.end())).rows;
}

const OTHERS = "from pg_stat_activity where backend_type = 'client backend' and pid <> pg_backend_pid()";

export default {
  libraries,
  ask,
  launch: launchPostgres,
  openTransactions: (server) => ask(server, `select state, query ${OTHERS} and xact_start is not null`),
  killOthers: (server) => ask(server, `select pg_terminate_backend(pid) ${OTHERS}`),
  killSelf: 'select pg_terminate_backend(pg_backend_pid())::text',
  sleep: (seconds) => `select 1 as one from pg_sleep(${seconds})`,
  /** Each selects one `value`. */
  show: {
    tenant: "select current_setting('app.tenant', true) as value",
    level: "select current_setting('transaction_isolation') as value",
    database: 'select current_database()::text as value',
  },
  setTenant: (tenant) => `select set_config('app.tenant', '${tenant}', true)`,
  series: (count) => `generate_series(1, ${count})`,
  /** The object and the method through which every statement is sent. */
  sender: [pg.Client.prototype, 'query'],
};
