import http from 'node:http';
import express from 'express';
import pg from 'pg';
import {
  expose,
  identity,
  pecanRouter,
  RestController,
  secure,
  TransactionHook,
  transactionsFor,
} from '../../../../dist/index.js';
import { findBooksOf } from '../database/statements.js';
import { Books, driver, findUser, Id } from '../work.js';

const user = identity(({ req }) => findUser(req.headers.authorization));
let db = new TransactionHook({ begin: 'method', ...driver });
let booksOf = (handle, authorId) => handle.booksOf(authorId, user.current());

class BookList extends RestController {
  getAll(authorId) {
    return booksOf(db.current(), authorId);
  }
}
secure(expose('json', { args: [{ authorId: Id }], returns: Books }, BookList.prototype.getAll), user);

class Authors extends RestController {
  books = new BookList();
  getOne(_authorId) {}
}
expose('json', { args: [{ authorId: Id }] }, Authors.prototype.getOne);

export default function ({ url }) {
  if (url) [db, booksOf] = [transactionsFor.pg(new pg.Pool({ connectionString: url })), findBooksOf];
  const app = express().disable('etag').disable('x-powered-by');
  return http.createServer(
    app.use(pecanRouter({ api: { authors: new Authors() } }, { strict: true, hooks: [db] })),
  );
}
