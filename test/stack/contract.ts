// What the files of the adapters' contract share: a real PostgreSQL, and a hook for each library on it.
import { context, expose, hooks, pecanRouter, transactionsFor } from 'express-pecan';
import pg from 'pg';
import { afterAll, beforeAll, beforeEach, expect, onTestFinished, vi } from 'vitest';
import { appOf, captureReports, eventually, listen } from '../support/http.js';
import { launchPostgres } from '../support/postgres.js';
import { LIBRARIES } from './libraries.js';

export const NAMES = Object.keys(LIBRARIES);
export const ROUTES = [
  ['a method', ''],
  ['a plain route', '/plain'],
];

export const HUNDRED = Array.from({ length: 100 }, (_, id) => id);
export const idOfRequest = () => Number(context().query.id);
export const statusesOf = async (requests) =>
  new Set((await Promise.all(requests)).map(({ status }) => status));

export let postgres;
export let reports;

/** Call it once at the top of a file. */
export function usePostgres() {
  beforeAll(async () => {
    postgres = await launchPostgres();
    await ask(
      'create table entries (id int primary key); create table children (parent int references entries deferrable initially deferred)',
    );
  });
  afterAll(() => postgres.remove());
  beforeEach(async () => {
    reports = captureReports();
    // Sequelize has its own word for each failed commit.
    vi.spyOn(console, 'warn').mockImplementation(() => {});
    await ask('truncate entries, children');
  });
}

/** Asks on a connection of its own, so that it outlives restarts. */
export async function ask(text) {
  const client = new pg.Client(postgres.url);
  await client.connect();
  return (await client.query(text).finally(() => client.end())).rows;
}

export const stored = async () => (await ask('select id from entries order by id')).map(({ id }) => id);

export const noneIsOpen = () =>
  eventually(async () =>
    expect(
      await ask(
        "select state, query from pg_stat_activity where xact_start is not null and backend_type = 'client backend' and pid <> pg_backend_pid()",
      ),
    ).toEqual([]),
  );

export async function openLibrary(name, options = {}) {
  const library = await LIBRARIES[name]({ connectionString: postgres.url, max: 1, ...options });
  onTestFinished(library.close);
  return library;
}

/** `settings` are the adapter's options, or a function that makes them from the library. The rest are the pool's. */
export async function openDatabase(name, { begin = undefined, settings = {}, ...options } = {}) {
  const library = await openLibrary(name, options);
  // A library's first statement can take longer than the timeouts here.
  await library.query(library.outside, 'select 1 as one');
  const db = transactionsFor[name](library.db, {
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
  const root = Object.fromEntries(Object.entries(works).map(([path, work]) => [path, expose(() => work())]));
  const host = appOf(...first, hooks([db, ...more]), pecanRouter(root));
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
