import { abort, context, expose, transactional } from 'express-pecan';
import { changes } from '../model/changes.js';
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

  /** It lasts as long as the page is open, so it must not hold a transaction. */
  @transactional(false)
  @expose({ contentType: 'text/event-stream' })
  async *stock() {
    const { id } = this.#book;
    const changed = changes.of(id, context().signal);
    do {
      const book = await transactions.run(() => books.find(id));
      yield { event: 'stock', data: { title: book?.title, stock: book?.stock ?? 0 } };
    } while (!(await changed.next()).done);
  }

  @expose()
  async cover() {
    return (await covers.find(this.#book.id)) ?? abort(404);
  }
}

/** A `_lookup` runs before the request's own transaction starts, so this makes one if need be. */
async function findBook(id: string) {
  return /^\d{1,9}$/.test(id) ? await transactions.run(() => books.find(Number(id))) : undefined;
}

export class BookPages {
  @expose('json', { path: ':id.json', openapi: false })
  async asJson(id: string) {
    return { book: (await findBook(id)) ?? abort(404) };
  }

  /** Turns `/books/3/…` into the controller of that book. */
  @expose()
  async _lookup(id: string, ...remainder: string[]) {
    const book = await findBook(id);
    return book && [new BookPage(book), remainder];
  }
}
