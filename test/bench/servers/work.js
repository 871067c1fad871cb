// What every server does, so that they differ only in their framework.
import { z } from 'zod';

export const NewBook = z.object({ title: z.string().min(1), year: z.int(), tags: z.array(z.string()) });

export const findBook = (id) => ({ id, title: 'Emma', author: 'Jane Austen', year: 1815, inStock: true });

export const resourceNames = (count) => Array.from({ length: count }, (_, index) => `books${index}`);

/** Applies decorators as `experimentalDecorators` would, so that the peers need no compiler. */
export function decorate(Class, method, ...decorators) {
  const descriptor = Object.getOwnPropertyDescriptor(Class.prototype, method);
  for (const decorator of decorators) decorator(Class.prototype, method, descriptor);
}

export const findAuthorsBook = async (authorId, id) => ({ authorId, ...findBook(id) });

export const addBook = async (authorId, book) => ({ authorId, ...book });

export const Id = z.int().positive();
export const Books = z.array(
  z.object({ id: z.int(), title: z.string(), year: z.int(), inStock: z.boolean() }),
);

const users = new Map([['Bearer 6f1c', { id: 1 }]]);
const rows = Array.from({ length: 20 }, (_, id) => ({
  id,
  title: `Volume ${id}`,
  year: 1800 + id,
  inStock: true,
  cost: 5,
}));

export const findUser = async (header) => users.get(header);

/** A driver that does nothing, and waits as a real one does. */
export const driver = {
  start: async () => ({ booksOf: async (_authorId, _user) => rows }),
  commit: async () => {},
  rollback: async () => {},
};
