import { PrismaMariaDb } from '@prisma/adapter-mariadb';
import { int, mysqlTable } from 'drizzle-orm/mysql-core';
import { drizzle } from 'drizzle-orm/mysql2';
import { MysqlDialect } from 'kysely';
import mysql from 'mysql2';
import { launchMariadb } from '../../support/mariadb.js';
import { PrismaClient } from '../generated/mariadb/client.js';
import {
  savepointBy,
  useDrizzle,
  useKnex,
  useKysely,
  usePrisma,
  useSequelize,
  useTypeorm,
} from './libraries.js';

const rowsOf = ([rows]) => rows;
const poolOf = ({ url }, { max }) => mysql.createPool({ uri: url, connectionLimit: max });

export const prismaOn =
  (adapterOptions?) =>
  ({ url }, { max }) => {
    // Its pool retries a server that is down for as long as `acquireTimeout`.
    const options = {
      host: '127.0.0.1',
      port: Number(new URL(url).port),
      user: 'root',
      database: url.split('/').at(-1),
      connectionLimit: max,
      acquireTimeout: 3000,
    };
    return usePrisma(new PrismaClient({ adapter: new PrismaMariaDb(options, adapterOptions) }), {
      connections: max,
    });
  };

/** Each takes the server, and `max` for the size of its pool. */
const libraries = {
  mysql2(server, options) {
    const pool = poolOf(server, options).promise();
    const query = (connection, text) => connection.query(text).then(rowsOf);
    return {
      db: pool,
      outside: pool,
      rows: ({ connection }, text) => connection.query(text).stream(),
      query,
      insert: (connection, id) => connection.execute('insert into entries values (?)', [id]),
      savepoint: savepointBy(query),
      close: () => pool.end(),
    };
  },
  kysely: (server, options) => useKysely(new MysqlDialect({ pool: poolOf(server, options) }), options.max),
  drizzle(server, options) {
    const pool = poolOf(server, options).promise();
    return useDrizzle(drizzle(pool), mysqlTable('entries', { id: int('id') }), rowsOf, () => pool.end());
  },
  knex: ({ url }, { max }) =>
    useKnex({ client: 'mysql2', connection: url, pool: { min: 0, max, propagateCreateError: true } }, rowsOf),
  prisma: prismaOn(),
  sequelize: ({ url }, { max }) => useSequelize(url, { pool: { max } }),
  typeorm: ({ url }, { max }) => useTypeorm({ type: 'mariadb', url, extra: { connectionLimit: max } }),
};

async function ask({ url }, text) {
  const connection = mysql.createConnection(url).promise();
  return rowsOf(await connection.query(text).finally(() => connection.end()));
}

export default {
  libraries,
  ask,
  launch: launchMariadb,
  // The table of InnoDB's transactions is a cache, which is never renewed while it is asked for often.
  async openTransactions(server) {
    const [{ Status }] = await ask(server, 'show engine innodb status');
    return Status.match(/^---TRANSACTION .* ACTIVE.*/gm) ?? [];
  },
  async killOthers(server) {
    const others =
      "select id from information_schema.processlist where db = 'test' and id <> connection_id()";
    // One may have ended by itself meanwhile.
    for (const { id } of await ask(server, others)) await ask(server, `kill ${id}`).catch(() => {});
  },
  killSelf: 'kill connection_id()',
  sleep: (seconds) => `select sleep(${seconds}) as one`,
  /** Each selects one `value`. */
  show: {
    tenant: 'select cast(@tenant as char(50)) as value',
    level: `select lower(isolation_level) as value from performance_schema.events_transactions_current
      join performance_schema.threads using (thread_id) where processlist_id = connection_id()`,
    database: 'select database() as value',
  },
  setTenant: (tenant) => `set @tenant = '${tenant}'`,
  series: (count) => `seq_1_to_${count}`,
  /** The object and the method through which every statement is sent. Prisma has another driver. */
  sender: [mysql.Connection.prototype, 'query'],
};
