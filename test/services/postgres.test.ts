import { once } from 'node:events';
import { abort, context, errorDocuments, expose, hooks, redirect, TransactionHook } from 'express-pecan';
import { Kysely, PostgresDialect, sql } from 'kysely';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { EXAMPLES, runExample } from '../support/docs.js';
import { tempFolder } from '../support/files.js';
import { appOf, captureReports, eventually, listen, openRequest, raw, routerOf } from '../support/http.js';
import { startPostgres } from './servers.js';

const FORMS = {
  'five-function': (pool) => {
    const begin = (statement) => async () => {
      const client = await pool.connect();
      await client.query(statement);
      return client;
    };
    const hook = new TransactionHook({
      start: begin('begin'),
      startReadOnly: begin('begin read only'),
      commit: (client) => client.query('commit'),
      rollback: (client) => client.query('rollback'),
      clear: (client) => client.release(),
    });
    return { hook, query: (text) => hook.current().query(text) };
  },
  callback: (pool) => {
    const db = new Kysely({ dialect: new PostgresDialect({ pool }) });
    const hook = new TransactionHook({ transaction: (work) => db.transaction().execute(work) });
    return { hook, query: (text) => sql.raw(text).execute(hook.current()) };
  },
};

/** What each kind of request does after its insert, and the status that its client must see. */
const KINDS = {
  succeeds: [200, () => {}],
  throws: [500, () => JSON.parse('{')],
  template: [500, () => ({ fail: () => JSON.parse('{') })],
  refused: [404, () => abort(404)],
  redirects: [303, () => redirect('/', { status: 303 })],
  deferred: [500, (query) => query('insert into children values (-1)').then(() => {})],
  leavesWhileRunning: [
    undefined,
    () => {
      context().res.writeContinue();
      return once(context().res, 'close').then(() => {});
    },
  ],
  leavesWhileWaiting: [undefined, () => {}],
};

test.each(Object.keys(FORMS))('500 requests at once through a pool of 5, in the %s form', async (form) => {
  captureReports();
  const pool = new pg.Pool({ connectionString: await startPostgres(), max: 5 });
  onTestFinished(() => pool.end());
  await pool.query(
    'create table writes (id int primary key); create table children (parent int references writes deferrable initially deferred)',
  );
  const { hook, query } = FORMS[form](pool);

  const act = async (kind, id) => {
    await query(`insert into writes values (${Number(id)})`);
    return KINDS[kind][1](query);
  };
  const root = {
    method: expose('page.html', { path: 'method/:kind/:id', methods: ['POST'] }, (kind, id) => act(kind, id)),
    notfound: expose(async () => `page ${(await query('select 1 as one')).rows[0].one}`),
  };
  const router = routerOf(root, { templatePath: tempFolder({ 'page.html': '{{ fail() if fail }}' }) });
  const host = appOf(errorDocuments({ 404: '/notfound' }), hooks([hook]), router);
  const app = await listen(
    host.post('/plain/:kind/:id', async ({ params }, res) =>
      res.send((await act(params.kind, params.id))?.fail()),
    ),
  );

  const acknowledged = [];
  const uncertain = [];
  const kinds = Object.keys(KINDS);
  await Promise.all(
    Array.from({ length: 500 }, async (_, id) => {
      const kind = kinds[id % kinds.length];
      const path = `/${id % 3 === 0 ? 'plain' : 'method'}/${kind}/${id}`;
      if (kind.startsWith('leaves')) {
        const socket = await openRequest(app, `POST ${path}`);
        if (kind === 'leavesWhileRunning') await once(socket, 'data');
        // It may have been served before the server learnt that it had gone.
        else uncertain.push(id);
        return socket.destroy();
      }
      const { status, text } = await raw(app, path, { method: 'POST' });
      expect(status, path).toBe(KINDS[kind][0]);
      if (status === 404) expect(text).toBe('page 1');
      if (status < 400) acknowledged.push(id);
    }),
  );

  await eventually(() => expect([pool.idleCount, pool.waitingCount]).toEqual([pool.totalCount, 0]));
  const stored = (await pool.query('select id from writes order by id')).rows.map(({ id }) => id);
  expect(stored.filter((id) => !uncertain.includes(id))).toEqual(acknowledged.sort((a, b) => a - b));
  expect(acknowledged).toHaveLength(125);
  expect(
    (await pool.query("select 1 from pg_stat_activity where state like 'idle in transaction%'")).rows,
  ).toEqual([]);
});

test.each(EXAMPLES.filter(({ needs }) => needs === 'pg'))(
  'the recipe in $title does what it shows',
  async (example) => {
    await runExample(example, { DATABASE_URL: await startPostgres() });
  },
);
