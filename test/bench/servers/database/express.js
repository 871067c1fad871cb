import http from 'node:http';
import express from 'express';
import pg from 'pg';
import { Id, NewBook } from '../work.js';
import { addOrder, findBook, inTransaction } from './statements.js';

export default function ({ url, hasTransactions }) {
  const pool = new pg.Pool({ connectionString: url });
  const run = hasTransactions
    ? (begin, work) => inTransaction(pool, begin, work)
    : (_begin, work) => work(pool);
  const app = express().disable('etag').disable('x-powered-by');
  app.get('/books/:id', async (req, res) => {
    const id = Id.parse(Number(req.params.id));
    res.json(await run('begin read only', (db) => findBook(db, id)));
  });
  app.post('/books', express.json(), async (req, res) => {
    const book = NewBook.parse(req.body);
    res.json(await run('begin', (db) => addOrder(db, book)));
  });
  return http.createServer(app);
}
