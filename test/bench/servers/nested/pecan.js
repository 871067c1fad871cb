import http from 'node:http';
import express from 'express';
import { createServer, expose, pecanRouter, RestController } from '../../../../dist/index.js';
import { addBook, findAuthorsBook, NewBook } from '../work.js';

class Books extends RestController {
  getOne(authorId, id) {
    return findAuthorsBook(authorId, id);
  }
  post(authorId, book) {
    return addBook(authorId, book);
  }
}
expose('json', { args: ['authorId', 'id'] }, Books.prototype.getOne);
expose('json', { args: ['authorId'], body: NewBook, status: 201 }, Books.prototype.post);

class Authors extends RestController {
  books = new Books();
  async getOne(authorId) {
    return { authorId };
  }
}
expose('json', { args: ['authorId'] }, Authors.prototype.getOne);

export default function ({ ownServer }) {
  const app = express().disable('etag').disable('x-powered-by');
  app.use(pecanRouter({ api: { authors: new Authors() } }, { strict: true }));
  return ownServer ? createServer(app) : http.createServer(app);
}
