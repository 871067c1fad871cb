import { abort, expose, RestController, secure } from 'express-pecan';
import { z } from 'zod';
import { Author, Book, Id, NewBook } from '../model/schemas.js';
import { authors, books } from '../model/shelf.js';
import { isStaff } from './staff.js';

const ofAuthor = [{ authorId: Id }] as const;
const ofBook = [{ authorId: Id }, { id: Id }] as const;
const Filter = z.object({ inStock: z.boolean().optional() });

class Books extends RestController {
  _customActions = { order: ['POST'] };

  @expose('json', { args: ofAuthor, query: Filter, returns: z.array(Book) })
  async getAll(authorId: number, { inStock }: z.infer<typeof Filter>) {
    return (await books.by(authorId)).filter(({ stock }) => inStock === undefined || inStock === stock > 0);
  }

  @expose('json', { args: ofBook, returns: Book })
  async getOne(authorId: number, id: number) {
    const book = await books.find(id);
    return book?.authorId === authorId ? book : abort(404, 'No such book');
  }

  @secure(isStaff)
  @expose('json', { args: ofAuthor, body: NewBook, consumes: 'application/json', returns: Book, status: 201 })
  async post(authorId: number, book: NewBook) {
    if (!(await authors.find(authorId))) abort(404, 'No such author');
    return this.getOne(authorId, await books.add(authorId, book));
  }

  @secure(isStaff)
  @expose('json', { args: ofBook, body: NewBook, consumes: 'application/json', returns: Book })
  async put(authorId: number, id: number, book: NewBook) {
    await books.update(id, book);
    // If it is another author's book this aborts, and the update is rolled back.
    return this.getOne(authorId, id);
  }

  @secure(isStaff)
  @expose('json', { args: ofBook, status: 204 })
  async delete(authorId: number, id: number) {
    await books.remove((await this.getOne(authorId, id)).id);
  }

  @expose('json', { args: ofBook, returns: Book, summary: 'Order one copy' })
  async order(authorId: number, id: number) {
    await this.getOne(authorId, id);
    if (!(await books.sell(id))) abort(409, 'Sold out');
    return this.getOne(authorId, id);
  }

  /** What events carry as the book before and after a write. */
  _snapshot(authorId: string, id: string) {
    return this.getOne(Number(authorId), Number(id));
  }
}

export class Authors extends RestController {
  books = new Books();

  @expose('json', { returns: z.array(Author) })
  getAll() {
    return authors.all();
  }

  @expose('json', { args: ofAuthor, returns: Author })
  async getOne(authorId: number) {
    return (await authors.find(authorId)) ?? abort(404, 'No such author');
  }
}
