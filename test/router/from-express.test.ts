import { join } from 'node:path';
import express from 'express';
import {
  abort,
  context,
  expose,
  fromExpress,
  hooks,
  mountAt,
  redirect,
  RestController,
  secure,
  when,
} from 'express-pecan';
import { makeApp } from 'express-pecan/app';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { tempFolder } from '../support/files.js';
import {
  appOf,
  captureWarnings,
  eventually,
  listen,
  openRequest,
  routerOf,
  serveTree,
  signal,
  thrownBy,
} from '../support/http.js';
import { brief, sameAsPlain } from '../support/same-as-plain.js';
import { COMMITTED, database, ROLLED_BACK } from '../transactions/logging-database.js';

const post = async (app) => brief(await app.post('/things/7').send({ a: 1 }));
const LATER = '{"later":{"other":"7"}}';

sameAsPlain('a callback answers', {
  handlers: (current) => [
    (req, res) =>
      void setTimeout(() => {
        current();
        return res.status(201).send(req.params.id);
      }, 5),
  ],
  observe: post,
  expected: '201 7',
});

sameAsPlain('a text/csv body is streamed', {
  handlers: () => [async (req, res) => res.json(Buffer.concat(await req.toArray()).length)],
  observe: async (app) => brief(await app.post('/things/7').type('text/csv').send('a,b\n'.repeat(500_000))),
  expected: '200 2000000',
});

sameAsPlain('its own parser reads the body', {
  handlers: (current) => [
    express.urlencoded({ extended: true }),
    (req, res) => {
      current();
      return res.json(req.body);
    },
  ],
  observe: async (app) => brief(await app.post('/things/7').type('form').send('a[b]=1')),
  expected: '200 {"a":{"b":"1"}}',
});

sameAsPlain('res.format picks the type', {
  handlers: () => [(_req, res) => res.format({ csv: () => res.send('a,b'), json: () => res.json(1) })],
  observe: async (app) => {
    const answers = [];
    for (const type of ['text/csv', 'application/json', 'image/png'])
      answers.push(brief(await app.get('/things/7').accept(type)));
    return answers;
  },
  expected: ['200 a,b', '200 1', '406 host: Not Acceptable, undefined'],
});

sameAsPlain('res.sendFile sends a range, or fails', {
  handlers: () => [
    (req, res) => res.sendFile(join(tempFolder({ '7.txt': 'seven' }), `${req.params.id}.txt`)),
  ],
  observe: async (app) => [
    brief(await app.get('/things/7').set('Range', 'bytes=1-2')),
    (await app.get('/things/8')).status,
  ],
  expected: ['206 ev', 404],
});

sameAsPlain('next() goes on, with the status that was set', {
  handlers: () => [
    (_req, res, next) => {
      res.status(202);
      next();
    },
    (_req, _res, next) => setImmediate(next),
  ],
  observe: post,
  expected: `202 ${LATER}`,
});

sameAsPlain("next('route') skips the other handlers", {
  handlers: () => [(_req, _res, next) => next('route'), (_req, res) => res.send('skipped')],
  observe: post,
  expected: `200 ${LATER}`,
});

sameAsPlain("next('router') leaves the app's router", {
  handlers: () => [(_req, _res, next) => next('router')],
  observe: async (app) => (await app.post('/things/7')).status,
  expected: 404,
});

sameAsPlain("next(error) reaches the app's error handler, an HTTP error too", {
  handlers: () => [
    (_req, res, next) => {
      res.set('X-Note', 'kept');
      return setImmediate(
        next,
        thrownBy(() => abort(409, 'Taken')),
      );
    },
  ],
  observe: post,
  expected: '409 host: Taken, kept',
});

sameAsPlain('an error handler among them answers, and a redirect from it stores nothing', {
  handlers: () => [() => JSON.parse('{'), (_error, _req, res, _next) => res.redirect('/')],
  observe: async (app) => (await app.post('/things/7')).status,
  expected: 302,
});

sameAsPlain('redirect() commits', {
  handlers: () => [() => redirect('/done', { status: 303 })],
  observe: async (app) => (await app.post('/things/7')).status,
  expected: 303,
});

describe.each([false, true])('with strict: %s', (strict) => {
  const params = (options = {}) =>
    expose(
      options,
      fromExpress((req, res) => res.json([req.route.path, req.params])),
    );
  const rest = (members) => Object.assign(new RestController(), members);

  test('it takes the ids of its place, and args names its own', async () => {
    const books = rest({
      getAll: params(),
      getOne: params({ args: ['isbn'] }),
      post: params(),
      delete: params(),
      edit: params(),
    });
    const authors = rest({ getOne: expose({ args: ['authorId'] }, () => {}), books });
    const files = { show: params({ args: ['name', 'page?'] }), index: params() };
    const app = await serveTree(
      { authors, tags: rest({ getOne: params() }), files: mountAt(files, 'u/:user') },
      { strict },
    );

    const [list, one] = [
      ['/authors/:authorId/books', { authorId: '1' }],
      ['/authors/:authorId/books/:isbn', { authorId: '1', isbn: '2.json' }],
    ];
    await app.get('/authors/1/books').expect(list);
    await app.post('/authors/1/books').expect(list);
    await app.get('/authors/1/books/2.json').expect(one);
    await app.delete('/authors/1/books/2.json').expect(one);
    await app.get('/authors/1/books/2/edit').expect(200);
    await app.get('/tags/3').expect(['/tags/:id', { id: '3' }]);
    await app.get('/u/ann/').expect(['/u/:user/', { user: 'ann' }]);
    await app.get('/u/ann/show/a').expect(['/u/:user/show/:name', { user: 'ann', name: 'a' }]);
    await app.delete('/authors/1/books').expect(405);
    await app.get('/authors/books/1/2').expect(404);
  });

  test('checks, schemas in args and when all apply', async () => {
    const root = {
      one: secure(params({ args: [{ id: z.int() }] }), () => context().route.params.id !== '2'),
      save: when(
        'one',
        'POST',
        fromExpress((req, res) => res.send(`saved ${req.params.id}`)),
      ),
    };
    const app = await serveTree(root, { strict });
    await app.get('/one/1').expect(200);
    await app.post('/one/1').expect(200, 'saved 1');
    await app.post('/one/2').expect(401);
    await app.get('/one/x').expect(400);
  });

  test('a form is left unread beside methods that look for _method', async () => {
    const raw = fromExpress(async (req, res) => res.send(`${await req.toArray()}`));
    const app = await serveTree(
      { books: rest({ post: expose({}, raw), delete: expose({ args: ['id'] }, () => {}) }) },
      { strict, bodyLimit: 5 },
    );
    await app.post('/books').type('form').send('_method=DELETE&id=1').expect(200, '_method=DELETE&id=1');
  });

  test('a Router can take all that is left, as _default', async () => {
    const old = express.Router().get('/api/old/:id', (req, res) => res.send(req.params.id));
    const app = await serveTree({ api: { _default: expose({}, fromExpress(old)) } }, { strict });
    await app.get('/api/old/1').expect(200, '1');
    await app.get('/api/none').expect(404);
  });

  test('with body: false, a method streams any type, and gets args from the query', async () => {
    const put = expose('json', { body: false, args: ['name?'] }, async (name) => [
      name,
      `${await context().req.toArray()}`,
    ]);
    const app = await serveTree({ put }, { strict, bodyLimit: 2 });
    for (const type of ['text/csv', 'json', 'form'])
      await app.post('/put?name=a').type(type).send('name=b').expect(['a', 'name=b']);
  });
});

test('a transaction waits for the parser, and outlasts a client that leaves', async () => {
  const db = database({ begin: 'method' });
  const [begun, mayEnd] = [signal(), signal()];
  const work = async (_req, res) => {
    begun.fire();
    await mayEnd;
    db.log.push('worked');
    return res.end();
  };
  const app = await serveTree(
    { save: expose({ methods: ['POST'] }, fromExpress(express.json(), work)) },
    { hooks: [db.hook] },
  );
  const socket = await openRequest(
    app,
    ['POST /save', 'Content-Type: application/json', 'Content-Length: 2'],
    '{',
  );
  await app.get('/none');
  expect(db.log).toEqual([]);
  socket.write('}');
  await begun;
  socket.destroy();
  await app.get('/none');
  mayEnd.fire();
  await db.saw('start, worked, rollback rw, clear rw');
});

test("after next(), the app's before hooks do not run again", async () => {
  const log = [];
  const router = routerOf({
    a: expose(
      {},
      fromExpress((_req, _res, next) => next()),
    ),
  });
  await (
    await listen(
      appOf(hooks([{ before: () => log.push('before') }]), router).get('/a', (_req, res) => res.end()),
    )
  )
    .get('/a')
    .expect(200);
  await eventually(() => expect(log).toEqual(['before']));
});

test.each([
  () => fromExpress(),
  () => fromExpress('text'),
  () =>
    routerOf({
      a: expose(
        { returns: z.string() },
        fromExpress(() => {}),
      ),
    }),
  () =>
    routerOf({
      a: expose(
        { body: z.string() },
        fromExpress(() => {}),
      ),
    }),
  () =>
    routerOf({
      _lookup: expose(
        {},
        fromExpress(() => {}),
      ),
    }),
])('%s is refused', (work) => {
  expect(thrownBy(work).code).toBe('PECAN_INVALID_OPTION');
});

test('a handler that is exposed bare gets a warning, and a 404 that names the fix under debug', async () => {
  const warnings = captureWarnings();
  const app = await serveTree(
    { old: expose((req, res, _next) => res.send(req.url)) },
    { strict: false, debug: true },
  );
  expect(warnings).toEqual([expect.stringMatching(/^PECAN_EXPRESS_HANDLER .*fromExpress/)]);
  await app.get('/old').expect(404, /fromExpress/);
});

test("the config's uploads leaves the body of such methods alone", async () => {
  const size = async (req) => Buffer.concat(await req.toArray()).includes('a,b');
  const root = {
    own: expose('json', { body: false }, () => size(context().req)),
    old: expose(
      { methods: ['POST'] },
      fromExpress(async (req, res) => res.json(await size(req))),
    ),
  };
  const app = await listen(await makeApp({ app: { root, strict: true, uploads: true } }));
  for (const path of ['/own', '/old'])
    await app.post(path).attach('file', Buffer.from('a,b'), 'a.csv').expect(200, 'true');
});

test.each([
  ['a plain route', (host, work) => host.post('/save', work)],
  [
    'fromExpress',
    (host, work) => host.use(routerOf({ save: expose({ methods: ['POST'] }, fromExpress(work)) })),
  ],
  [
    'a method with body: false',
    (host, work) =>
      host.use(
        routerOf({
          save: expose({ body: false, methods: ['POST'] }, () => {
            work(context().req, context().res);
            return context().res;
          }),
        }),
      ),
  ],
])("on %s, callbacks of a body that comes slowly are in the request's transaction", async (_name, mount) => {
  const db = database({ begin: 'method' });
  const begun = signal();
  const work = (req, res) => {
    req.resume().on('end', () => void db.hook.run(() => {}).then(() => res.sendStatus(422)));
    begun.fire();
  };
  const app = await listen(mount(appOf(hooks([db.hook])), work));
  const socket = await openRequest(app, ['POST /save', 'Content-Type: text/csv', 'Content-Length: 2'], 'a');
  await begun;
  socket.write('b');
  await db.saw(ROLLED_BACK);
});

test("a later route's error rolls back the transaction that next() took to it, and gets no declared status", async () => {
  const db = database({ begin: 'method' });
  const router = routerOf(
    {
      save: expose(
        { status: 204, methods: ['POST'] },
        fromExpress((_req, _res, next) => next()),
      ),
    },
    { hooks: [db.hook] },
  );
  const later = (req, res) => res.json(JSON.parse(req.query.text));
  const app = await listen(
    appOf(router)
      .post('/save', later)
      .use((_error, _req, res, _next) => res.redirect('/')),
  );
  await app.post('/save?text=1').expect(200, '1');
  await db.saw(COMMITTED);
  await app.post('/save?text=no').expect(302);
  await db.saw(ROLLED_BACK);
});

test('a method commits after an earlier route has forgiven its own error', async () => {
  const db = database({ begin: 'method' });
  const host = appOf(hooks([db.hook])).all(
    '/save',
    (_req, _res, next) => next(new Error('No token')),
    (_error, _req, _res, next) => next(),
  );
  await (
    await listen(host.use(routerOf({ save: expose({ methods: ['POST'] }, () => {}) })))
  )
    .post('/save')
    .expect(204);
  await db.saw(COMMITTED);
});
