import http from 'node:http';
import express from 'express';
import {
  createServer,
  context,
  errorDocuments,
  expose,
  hooks,
  pecanRouter,
  RestController,
  uploads,
} from '../../../dist/index.js';
import { findBook, NewBook, resourceNames } from './work.js';

export default function ({ resources = 1, isAsync, ownServer, lean, hooked }) {
  class Books extends RestController {
    getOne(id) {
      return findBook(id);
    }
    async post(book) {
      return book;
    }
  }
  if (isAsync) Books.prototype.getOne = async (id) => findBook(id);
  expose('json', Books.prototype.getOne);
  expose('json', { body: NewBook, status: 201 }, Books.prototype.post);

  const root = Object.fromEntries(resourceNames(resources).map((name) => [name, new Books()]));
  root.upload = expose(
    'json',
    { methods: ['POST'], use: [uploads({ limits: { fileSize: '2gb', totalSize: '2gb' } })] },
    () => ({
      size: context().body.file.size,
    }),
  );

  const app = express();
  if (lean) app.disable('etag').disable('x-powered-by');
  const idle = [1, 2, 3].map(() => ({ onRoute() {}, before() {}, after() {} }));
  if (hooked) app.use(errorDocuments({ 404: '/notfound' }));
  if (hooked === 'app') app.use(hooks(idle));
  app.use(pecanRouter(root, { strict: true, hooks: hooked === 'router' ? idle : [] }));
  return ownServer ? createServer(app) : http.createServer(app);
}
