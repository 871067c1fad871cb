// What the files of the adapters' contract share: a real database, and a hook for each library on it.
import { context, expose, hooks, transactionsFor } from 'express-pecan';
import { afterAll, beforeAll, beforeEach, expect, onTestFinished, vi } from 'vitest';
import { appOf, captureReports, eventually, listen, routerOf } from '../support/http.js';

/** Each Vitest project names one of the files in `databases`. */
export const DATABASE = process.env.DATABASE ?? 'postgres';
export const { default: database } = await import(`./databases/${DATABASE}.ts`);
export const IS_POSTGRES = DATABASE === 'postgres' || DATABASE === 'pglite';
export const IS_MYSQL = DATABASE === 'mariadb' || DATABASE === 'mysql';
/** The others are inside the process, and have one writer at a time. */
export const IS_SERVER = DATABASE === 'postgres' || IS_MYSQL;

export const NAMES = Object.keys(database.libraries);
export const ROUTES = [
  ['a method', ''],
  ['a plain route', '/plain'],
];

export const HUNDRED = Array.from({ length: 100 }, (_, id) => id);
export const idOfRequest = () => Number(context().query.id);
export const statusesOf = async (requests) =>
  new Set((await Promise.all(requests)).map(({ status }) => status));

export let server;
export let reports;

/** Call it once at the top of a file. */
export function useDatabase() {
  beforeAll(async () => {
    server = await database.launch();
    await ask('create table entries (id int primary key)');
    if (!IS_MYSQL)
      await ask('create table children (parent int references entries deferrable initially deferred)');
  });
  afterAll(() => server.remove());
  beforeEach(async () => {
    reports = captureReports();
    // Sequelize has its own word for each failed commit.
    vi.spyOn(console, 'warn').mockImplementation(() => {});
    await ask('delete from entries');
  });
}

/** Asks on a connection of its own, so that it outlives restarts. */
export const ask = (text) => database.ask(server, text);

export const stored = async () => (await ask('select id from entries order by id')).map(({ id }) => id);

export const noneIsOpen = () =>
  eventually(async () => expect(await database.openTransactions(server)).toEqual([]));

export async function openLibrary(name, { url = server.url, ...options } = {}) {
  const library = await database.libraries[name]({ ...server, url }, { max: 1, ...options });
  onTestFinished(library.close);
  return library;
}

/** `settings` are the adapter's options, or a function that makes them from the library. The rest are the pool's. */
export async function openDatabase(name, { begin = undefined, settings = {}, ...options } = {}) {
  const library = await openLibrary(name, options);
  // A library's first statement can take longer than the timeouts here.
  await library.query(library.outside, 'select 1 as one');
  const db = transactionsFor[library.adapter ?? name](library.db, {
    begin,
    ...library.settings,
    ...(typeof settings === 'function' ? settings(library) : settings),
  });
  return {
    db,
    library,
    insert: async (id) => void (await library.insert(db.current(), id)),
    query: (text) => library.query(db.current(), text),
  };
}

/** Serves each of `works` as a method, and as a plain route under /plain. */
export function serve(db, works, { first = [], more = [] } = {}) {
  const root = Object.fromEntries(
    Object.entries(works).map(([path, work]) => [
      path,
      expose({ methods: ['GET', 'POST', 'PUT', 'PATCH', 'DELETE'] }, () => work()),
    ]),
  );
  const host = appOf(...first, hooks([db, ...more]), routerOf(root));
  return listen(
    host.all('/plain/:path', async ({ params }, res, next) => {
      try {
        const result = await works[params.path]();
        if (!res.headersSent) res.send(result);
      } catch (error) {
        next(error);
      }
    }),
  );
}
