// The same routes as a larger app has them: a Router for each resource, behind one JSON parser.
import http from 'node:http';
import express from 'express';
import { addBook, findAuthorsBook, NewBook } from '../work.js';

export default function () {
  const books = express
    .Router({ mergeParams: true })
    .get('/:id', async ({ params }, res) => res.json(await findAuthorsBook(params.authorId, params.id)))
    .post('/', async ({ params, body }, res) =>
      res.status(201).json(await addBook(params.authorId, NewBook.parse(body))),
    );
  const authors = express
    .Router()
    .get('/:authorId', async ({ params }, res) => res.json(params))
    .use('/:authorId/books', books);
  const app = express().disable('etag').disable('x-powered-by');
  return http.createServer(app.use(express.json()).use('/api', express.Router().use('/authors', authors)));
}
