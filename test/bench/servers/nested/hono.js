import { createAdaptorServer } from '@hono/node-server';
import { Hono } from 'hono';
import { addBook, findAuthorsBook, NewBook } from '../work.js';

export default function () {
  const app = new Hono()
    .get('/api/authors/:authorId', async (c) => c.json(c.req.param()))
    .get('/api/authors/:authorId/books/:id', async (c) =>
      c.json(await findAuthorsBook(c.req.param('authorId'), c.req.param('id'))),
    )
    .post('/api/authors/:authorId/books', async (c) =>
      c.json(await addBook(c.req.param('authorId'), NewBook.parse(await c.req.json())), 201),
    );
  return createAdaptorServer(app);
}
