import { z } from 'zod';

export const Id = z.int32().positive();

export const Author = z.object({ id: Id, name: z.string() }).meta({ id: 'Author' });
export type Author = z.infer<typeof Author>;

export const NewBook = z.object({
  title: z.string().trim().min(1, 'Give the book a title.').max(200),
  year: z.int('Give the year as a number.').min(1450, 'That is before the printing press.').max(2100),
  stock: z.int32('Give the number of copies.').min(0, 'The stock cannot be negative.'),
  signed: z.boolean().default(false),
  blurb: z.string().max(500, 'Keep it to 500 characters.').nullish(),
});
export type NewBook = z.infer<typeof NewBook>;

export const Book = NewBook.extend({ id: Id, authorId: Id, author: z.string(), hasCover: z.boolean() }).meta({
  id: 'Book',
});
export type Book = z.infer<typeof Book>;

export const BookForm = NewBook.extend({
  authorId: z.int32('Choose an author.'),
  cover: z
    .file()
    .mime(['image/png', 'image/jpeg', 'image/webp'], 'Choose a PNG, JPEG or WebP image.')
    .optional(),
});
export type BookForm = z.infer<typeof BookForm>;
