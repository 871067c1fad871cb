import { abort, expose } from 'express-pecan';
import { transactions } from '../model/database.js';
import type { Book } from '../model/schemas.js';
import { books, covers } from '../model/shelf.js';

class BookPage {
  readonly #book: Book;

  constructor(book: Book) {
    this.#book = book;
  }

  @expose('book.html')
  @expose('json')
  index() {
    return { book: this.#book };
  }

  @expose()
  async cover() {
    return (await covers.find(this.#book.id)) ?? abort(404);
  }
}

export class BookPages {
  /** Turns `/books/3/…` into the controller of that book. */
  @expose()
  async _lookup(id: string, ...remainder: string[]) {
    // The request's own transaction starts later, at the method.
    const book = /^\d{1,9}$/.test(id) ? await transactions.run(() => books.find(Number(id))) : undefined;
    return book && [new BookPage(book), remainder];
  }
}
