import http from 'node:http';
import express from 'express';
import {
  expose,
  identity,
  pecanRouter,
  RestController,
  secure,
  TransactionHook,
} from '../../../../dist/index.js';
import { Books, driver, findUser, Id } from '../work.js';

const user = identity(({ req }) => findUser(req.headers.authorization));
const db = new TransactionHook({ begin: 'method', ...driver });

class BookList extends RestController {
  getAll(authorId) {
    return db.current().booksOf(authorId, user.current());
  }
}
secure(expose('json', { args: [{ authorId: Id }], returns: Books }, BookList.prototype.getAll), user);

class Authors extends RestController {
  books = new BookList();
  getOne(_authorId) {}
}
expose('json', { args: [{ authorId: Id }] }, Authors.prototype.getOne);

export default function () {
  const app = express().disable('etag').disable('x-powered-by');
  return http.createServer(
    app.use(pecanRouter({ api: { authors: new Authors() } }, { strict: true, hooks: [db] })),
  );
}
