import { expose, fromExpress, hooks } from 'express-pecan';
import { expect, test } from 'vitest';
import { database } from '../transactions/logging-database.js';
import { appOf, eventually, listen, routerOf } from './http.js';

/**
 * Serves the same handlers at /things/:id on a plain route and through `fromExpress`, with and without a transaction.
 * `observe` must give `expected` each time, and the database must be asked for the same.
 */
export function sameAsPlain(name, { handlers, ahead = () => [], observe, expected }) {
  const methods = ['GET', 'POST'];
  async function run(way, begin, strict?) {
    const db = begin && database({ begin });
    const list = handlers(() => db?.hook.current());
    const host = appOf(...ahead());
    if (db && way !== 'router hooks') host.use(hooks([db.hook]));
    if (way === 'plain') host.route('/things/:id').get(list).post(list);
    else {
      const things = { one: expose({ path: ':id', methods }, fromExpress(list)) };
      host.use(routerOf({ things }, { strict, hooks: way === 'router hooks' ? [db.hook] : [] }));
    }
    host.all('/things/:other', (req, res) => res.json({ later: req.params, body: req.body?.a }));
    host.use((error, _req, res, _next) =>
      res.status(error.status ?? 500).send(`host: ${error.message}, ${res.get('X-Note')}`),
    );

    expect(await observe(await listen(host)), way).toEqual(expected);
    if (db) await eventually(() => expect(db.log.at(-1)).toMatch(/^clear/));
    return db?.log.toSorted();
  }

  test.each([undefined, 'request', 'method'])(
    `${name}, with a transaction that begins at: %s`,
    async (begin) => {
      const onPlain = await run('plain', begin);
      for (const strict of [false, true]) expect(await run('ours', begin, strict)).toEqual(onPlain);
      if (begin) expect(await run('router hooks', begin, true)).toEqual(onPlain);
    },
  );
}

export const brief = ({ status, text }) => `${status} ${text}`;
