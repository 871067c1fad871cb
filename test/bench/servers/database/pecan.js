import http from 'node:http';
import express from 'express';
import pg from 'pg';
import QueryStream from 'pg-query-stream';
import {
  context,
  expose,
  idempotency,
  pecanRouter,
  RestController,
  transactionsFor,
} from '../../../../dist/index.js';
import { Id, NewBook } from '../work.js';
import { addOrder, findBook } from './statements.js';

const LINES = "select repeat('x', 999) as line from generate_series(1, $1)";
const CLAIM = 'insert into keys values ($1) on conflict (key) do update set key = keys.key returning record';

export default function ({ url, hasReads, usesRun, retry, hasKeys, poolSize = 10 }) {
  const pool = new pg.Pool({ connectionString: url, max: poolSize });
  const db = transactionsFor.pg(pool, { reads: hasReads ? pool : undefined, retry });
  let keys = 0;
  const once = idempotency({
    scope: () => process.pid,
    // The load has one fixed request, so the server makes up a new key for each.
    key: () => `${keys++}`,
    claim: async (key) => (await db.current().query(CLAIM, [key])).rows[0].record,
    save: (key, record) => db.current().query('update keys set record = $2 where key = $1', [key, record]),
  });
  const root = {
    books: Object.assign(new RestController(), {
      getOne: expose('json', { args: [{ id: Id }] }, (id) => findBook(db.current(), id)),
      post: expose('json', { body: NewBook, idempotency: hasKeys ? once : undefined }, (book) =>
        usesRun ? db.run((client) => addOrder(client, book)) : addOrder(db.current(), book),
      ),
    }),
    slow: expose('json', async () => (await db.current().query('select pg_sleep($1)', [0.2])).rowCount),
    health: expose(() => 'up'),
    export: expose({ contentType: 'text/plain' }, async function* () {
      for await (const { line } of db.current().query(new QueryStream(LINES, [context().query.rows])))
        yield `${line}\n`;
    }),
  };
  const app = express().disable('etag').disable('x-powered-by');
  return http.createServer(app.use(pecanRouter(root, { strict: true, hooks: usesRun ? [] : [db] })));
}
