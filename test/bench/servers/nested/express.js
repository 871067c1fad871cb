import http from 'node:http';
import express from 'express';
import { addBook, findAuthorsBook, NewBook } from '../work.js';

export default function () {
  const app = express().disable('etag').disable('x-powered-by');
  app.get('/api/authors/:authorId', async ({ params }, res) => res.json(params));
  app.get('/api/authors/:authorId/books/:id', async ({ params }, res) =>
    res.json(await findAuthorsBook(params.authorId, params.id)),
  );
  app.post('/api/authors/:authorId/books', express.json(), async ({ params, body }, res) =>
    res.status(201).json(await addBook(params.authorId, NewBook.parse(body))),
  );
  return http.createServer(app);
}
