// PGlite has one connection.
import { setTimeout as sleep } from 'node:timers/promises';
import { abort } from 'express-pecan';
import { describe, expect, test } from 'vitest';
import {
  HUNDRED,
  idOfRequest,
  NAMES,
  noneIsOpen,
  openDatabase,
  reports,
  serve,
  server,
  stored,
  useDatabase,
} from './contract.js';

useDatabase();

describe.each(NAMES)('%s', (name) => {
  test('30 requests at once take turns, with each other and with code that uses PGlite itself', async () => {
    const { db, library, insert } = await openDatabase(name);
    const save = async () => {
      await insert(idOfRequest());
      await sleep(1);
      return idOfRequest() % 2 ? abort(409) : 'ok';
    };
    const app = await serve(db, {
      save,
      direct: () => library.insert(library.outside, 100 + idOfRequest()).then(() => 'ok'),
    });
    const ids = HUNDRED.slice(0, 30);
    await Promise.all(
      ids.flatMap((id) => [
        app.post(`/save?id=${id}`).expect(id % 2 ? 409 : 200),
        app.post(`/direct?id=${id}`).expect(200),
      ]),
    );
    expect(await stored()).toEqual([...ids.filter((id) => id % 2 === 0), ...ids.map((id) => 100 + id)]);
    await noneIsOpen();
  });

  test('a separate run is refused at once while the transaction has the connection', async () => {
    const { db, insert, query } = await openDatabase(name);
    const audit = () => db.run(() => insert(1), { separate: true }).then(() => 'ok');
    const app = await serve(db, { late: () => query('select 1').then(audit), early: audit });
    await app.get('/late').expect(503);
    expect(reports.join()).toContain('for a separate run');
    await app.get('/early').expect(200);
    expect(await stored()).toEqual([1]);
  });

  test('a request that goes around its own transaction fails, and frees the others', async () => {
    const { db, library, insert } = await openDatabase(name, { settings: { connectTimeout: 300 } });
    const app = await serve(db, { around: () => insert(1).then(() => library.insert(library.outside, 2)) });
    expect((await app.post('/around')).status).toBeGreaterThanOrEqual(500);
    await db.run(() => insert(3));
    expect(await stored()).toEqual([3]);
  });

  test('isolation, onBegin and reads hold', async () => {
    const level = "select current_setting('transaction_isolation') as level";
    const settings = ({ insert }) => ({ isolation: 'serializable', onBegin: (handle) => insert(handle, 1) });
    const { db, query } = await openDatabase(name, { settings });
    expect([await db.run(() => query(level)), await stored()]).toEqual([[{ level: 'serializable' }], [1]]);
    const direct = await openDatabase(name, { settings: ({ db: reads }) => ({ reads }) });
    const app = await serve(direct.db, {
      read: async () => [await direct.query('select id from entries'), server.db.isInTransaction()],
    });
    await app.get('/read').expect(200, [[{ id: 1 }], false]);
  });
});
