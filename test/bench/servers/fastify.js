import Fastify from 'fastify';
import { findBook } from './work.js';

export default async function () {
  const app = Fastify().get('/books0/:id', (request) => findBook(request.params.id));
  await app.ready();
  return app.server;
}
