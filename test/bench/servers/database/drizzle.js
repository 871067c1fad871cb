// The same two routes on Drizzle, through the adapter or with Drizzle's own transactions.
import http from 'node:http';
import { eq } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import express from 'express';
import pg from 'pg';
import { expose, pecanRouter, RestController, transactionsFor } from '../../../../dist/index.js';
import { Id, NewBook } from '../work.js';

const books = pgTable('books', { id: integer(), title: text(), year: integer() });
const orders = pgTable('orders', { title: text(), year: integer() });

const findBook = async (tx, id) => (await tx.select().from(books).where(eq(books.id, id)))[0];
const addOrder = async (tx, { title, year }) =>
  (await tx.insert(orders).values({ title, year }).returning())[0];

function withPecan(app, orm) {
  const db = transactionsFor.drizzle(orm);
  const controller = Object.assign(new RestController(), {
    getOne: expose('json', { args: [{ id: Id }] }, (id) => findBook(db.current(), id)),
    post: expose('json', { body: NewBook }, (book) => addOrder(db.current(), book)),
  });
  app.use(pecanRouter({ books: controller }, { strict: true, hooks: [db] }));
}

function byHand(app, orm) {
  app.get('/books/:id', async (req, res) => {
    const id = Id.parse(Number(req.params.id));
    res.json(await orm.transaction((tx) => findBook(tx, id), { accessMode: 'read only' }));
  });
  app.post('/books', express.json(), async (req, res) => {
    const book = NewBook.parse(req.body);
    res.json(await orm.transaction((tx) => addOrder(tx, book)));
  });
}

export default function ({ url, isByHand }) {
  const app = express().disable('etag').disable('x-powered-by');
  (isByHand ? byHand : withPecan)(app, drizzle(new pg.Pool({ connectionString: url })));
  return http.createServer(app);
}
