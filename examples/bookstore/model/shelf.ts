import { changes } from './changes.js';
import { transactions } from './database.js';
import type { Author, Book, NewBook } from './schemas.js';

async function query<Row>(sql: string, ...values: unknown[]): Promise<Row[]> {
  return (await transactions.current().query<Row>(sql, values)).rows;
}

const BOOKS = `
  select books.id, "authorId", name as author, title, year, stock, signed, blurb, cover is not null as "hasCover"
  from books join authors on authors.id = "authorId"`;

export const authors = {
  all: () => query<Author>('select * from authors order by name'),
  find: async (id: number) => (await query<Author>('select * from authors where id = $1', id))[0],
};

export const books = {
  all: () => query<Book>(`${BOOKS} order by title`),
  by: (authorId: number) => query<Book>(`${BOOKS} where "authorId" = $1 order by year`, authorId),
  find: async (id: number) => (await query<Book>(`${BOOKS} where books.id = $1`, id))[0],

  async add(authorId: number, { title, year, stock, signed, blurb }: NewBook) {
    const sql =
      'insert into books ("authorId", title, year, stock, signed, blurb) values ($1, $2, $3, $4, $5, $6) returning id';
    return (await query<{ id: number }>(sql, authorId, title, year, stock, signed, blurb))[0]!.id;
  },

  async update(id: number, { title, year, stock, signed, blurb }: NewBook) {
    const sql = 'update books set title = $2, year = $3, stock = $4, signed = $5, blurb = $6 where id = $1';
    await query(sql, id, title, year, stock, signed, blurb);
    changes.announce(id);
  },

  async remove(id: number) {
    await query('delete from books where id = $1', id);
  },

  /** Returns false when none is left. */
  async sell(id: number) {
    await query('insert into orders (book) values ($1)', id);
    changes.announce(id);
    return (
      (await query('update books set stock = stock - 1 where id = $1 and stock > 0 returning id', id))
        .length > 0
    );
  },
};

export const covers = {
  async save(id: number, file: File) {
    await query(
      'update books set cover = $2, "coverType" = $3 where id = $1',
      id,
      new Uint8Array(await file.arrayBuffer()),
      file.type,
    );
  },

  async find(id: number) {
    const sql = 'select cover, "coverType" from books where id = $1 and cover is not null';
    const [row] = await query<{ cover: Uint8Array<ArrayBuffer>; coverType: string }>(sql, id);
    return row && new Blob([row.cover], { type: row.coverType });
  },
};
