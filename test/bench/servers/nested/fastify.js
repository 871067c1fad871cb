import Fastify from 'fastify';
import { addBook, findAuthorsBook, NewBook } from '../work.js';

export default async function () {
  const app = Fastify()
    .get('/api/authors/:authorId', async ({ params }) => params)
    .get('/api/authors/:authorId/books/:id', ({ params }) => findAuthorsBook(params.authorId, params.id))
    .post('/api/authors/:authorId/books', ({ params, body }, reply) => {
      reply.code(201);
      return addBook(params.authorId, NewBook.parse(body));
    });
  await app.ready();
  return app.server;
}
