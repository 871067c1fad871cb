import http from 'node:http';
import express from 'express';
import pg from 'pg';
import QueryStream from 'pg-query-stream';
import { context, expose, pecanRouter, RestController, transactionsFor } from '../../../../dist/index.js';
import { Id, NewBook } from '../work.js';
import { addOrder, findBook } from './statements.js';

const LINES = "select repeat('x', 999) as line from generate_series(1, $1)";

export default function ({ url, hasReads, usesRun, poolSize = 10 }) {
  const pool = new pg.Pool({ connectionString: url, max: poolSize });
  const db = transactionsFor.pg(pool, { reads: hasReads ? pool : undefined });
  const root = {
    books: Object.assign(new RestController(), {
      getOne: expose('json', { args: [{ id: Id }] }, (id) => findBook(db.current(), id)),
      post: expose('json', { body: NewBook }, (book) =>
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
