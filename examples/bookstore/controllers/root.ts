import { context, expose, transactional } from 'express-pecan';
import { books } from '../model/shelf.js';
import { Admin } from './admin.js';
import { Authors } from './api.js';
import { BookPages } from './book-pages.js';

export class Root {
  books = new BookPages();
  admin = new Admin();
  api = { authors: new Authors() };

  @expose('index.html')
  @expose('json')
  async index() {
    return { books: await books.all() };
  }

  @expose('json', { route: 'index.json', openapi: false })
  indexAsJson() {
    return this.index();
  }

  @transactional(false)
  @expose('error.html')
  notfound() {
    return { heading: 'Not on our shelves', url: context().original?.url };
  }

  @transactional(false)
  @expose('error.html')
  error() {
    return { heading: 'Something went wrong' };
  }
}
