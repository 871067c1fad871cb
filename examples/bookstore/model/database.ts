import { PGlite } from '@electric-sql/pglite';
import { transactionsFor } from 'express-pecan';

/** PostgreSQL inside this process. It is in memory, so each start has the same few books. */
const database = new PGlite();

// With a server's pool this would be transactionsFor.pg(pool).
export const transactions = transactionsFor.pglite(database);

await database.exec(`
  create table authors (id serial primary key, name text not null);
  create table books (
    id serial primary key,
    "authorId" int not null references authors,
    title text not null,
    year int not null,
    stock int not null check (stock >= 0),
    signed boolean not null default false,
    blurb text,
    "coverType" text,
    cover bytea
  );
  create table orders (book int references books on delete set null, placed timestamptz not null default now());

  insert into authors (name) values ('Jane Austen'), ('Mary Shelley'), ('Jules Verne');
  insert into books ("authorId", title, year, stock, blurb) values
    (1, 'Emma', 1815, 4, 'A matchmaker is wrong about nearly everyone.'),
    (1, 'Persuasion', 1817, 2, 'A second chance, eight years late.'),
    (2, 'Frankenstein', 1818, 7, 'A student finishes a project and refuses to maintain it.'),
    (3, 'Around the World in Eighty Days', 1872, 1, 'A wager on the timetables of the world.');
`);
