import {
  abort,
  context,
  expose,
  hooks,
  mountAt,
  passOn,
  redirect,
  RestController,
  secure,
  TransactionHook,
} from 'express-pecan';
import { CronPlugin, EventWorker, PreferencesPlugin, startPlugins } from 'express-pecan/plugins';
import { describe, expect, test } from 'vitest';
import { tempFolder } from '../support/files.js';
import { appOf, captureReports, eventually, listen, routerOf } from '../support/http.js';
import { recorder, started } from './contract.js';

async function library(notifications = {}, options = {}) {
  const worker = recorder();
  const { hook } = await started({ stateDir: tempFolder(), plugins: [worker], config: { notifications } });
  const db = new TransactionHook({
    start: () => 'tx',
    commit: () => context().query.conflict && JSON.parse('{'),
    rollback() {},
  });
  const shelf = new Map([['2', { title: 'Ema' }]]);
  class Books extends RestController {
    @expose('json') getOne(_author, _id) {}
    @expose('json', { status: 201 }) post(_author) {
      shelf.set('3', { title: 'New' });
      return { id: 3 };
    }
    @expose('json') put(_author, id) {
      shelf.get(id).title = 'Emma';
    }
    @expose('json') delete(_author, id) {
      shelf.delete(id);
    }
    async _snapshot(_author, id) {
      return db.current() && (shelf.get(id) ?? abort(404));
    }
  }
  const authors = Object.assign(new RestController(), { books: new Books(), getOne: expose((_id) => {}) });
  const root = {
    api: { authors },
    users: { _lookup: expose((_id, ...rest) => [{ rename: expose({ methods: ['POST'] }, () => {}) }, rest]) },
    form: { index: expose({ methods: ['POST'] }, () => redirect('/')) },
    refuse: expose({ methods: ['POST'] }, () => abort(409)),
    locked: secure(
      expose({ methods: ['POST'] }, () => {}),
      () => redirect('/login'),
    ),
    last: expose({ methods: ['POST'] }, () => {}),
  };
  const signIn = (req, _res, next) => {
    req.user = { id: 7 };
    next();
  };
  const gatekeeper = { before: ({ query }) => query.stranger && redirect('/login') };
  const host = appOf(signIn, hooks([hook, db, gatekeeper]), routerOf(root, options)).patch(
    '/shops/:shop/tills/:till',
    (_req, res) => res.end(),
  );
  const app = await listen(host);
  // Events are delivered in order, so once this one is in, no earlier one is still on its way.
  const events = async () => {
    await app.post('/last');
    await eventually(() => expect(worker.events.at(-1).path).toBe('/last'));
    return worker.events.slice(0, -1);
  };
  return { app, events };
}

test('an event names its resources, its author and what changed', async () => {
  const { app, events } = await library();
  await app.put('/api/authors/1/books/2').expect(204);
  await app.post('/api/authors/1/books').expect(201);
  await app.delete('/api/authors/1/books/2').expect(204);
  const [put, post, removal] = await events();
  expect(put).toEqual({
    id: expect.stringMatching(/^[\da-f-]{36}$/),
    time: expect.stringMatching(/^\d{4}-.*Z$/),
    author: 7,
    method: 'PUT',
    path: '/api/authors/1/books/2',
    status: 204,
    resource: 'authors',
    resourceId: '1',
    subResource: 'books',
    subResourceId: '2',
    resourceBefore: { title: 'Ema' },
    resourceAfter: { title: 'Emma' },
  });
  expect(post).toMatchObject({
    status: 201,
    subResourceId: '3',
    resourceBefore: null,
    resourceAfter: { title: 'New' },
  });
  expect(removal).toMatchObject({ resourceBefore: { title: 'Emma' }, resourceAfter: null });
});

test('without strict, an event has the HTTP method that _method names, and a GET makes none', async () => {
  const { app, events } = await library({}, { strict: false });
  await app.post('/api/authors/1/books/2?_method=PUT').expect(204);
  await app.post('/api/authors/1/books/2?_method=GET').expect(204);
  expect(await events()).toMatchObject([
    {
      method: 'PUT',
      path: '/api/authors/1/books/2',
      resourceBefore: { title: 'Ema' },
      resourceAfter: { title: 'Emma' },
    },
  ]);
});

test('lookups, plain methods and plain routes have resources too, and the author can be chosen', async () => {
  const { app, events } = await library({ author: ({ req }) => `user ${req.user.id}` });
  await app.post('/users/ann/rename');
  await app.post('/form/').expect(302);
  await app.patch('/shops/4/tills/5');
  expect(
    (await events()).map((event) => [
      event.author,
      event.resource,
      event.resourceId,
      event.subResource,
      event.subResourceId,
    ]),
  ).toEqual([
    ['user 7', 'users', 'ann', null, null],
    ['user 7', 'form', null, null, null],
    ['user 7', 'shops', '4', 'tills', '5'],
  ]);
});

test('reads, refusals, rollbacks and redirects that ran no method make no event', async () => {
  captureReports();
  const { app, events } = await library();
  await app.get('/api/authors/1/books/2').expect(204);
  await app.post('/refuse').expect(409);
  await app.post('/unknown').expect(404);
  await app.put('/api/authors/1/books/2?conflict=1').expect(500);
  await app.post('/form').expect(307);
  await app.post('/locked').expect(302);
  await app.post('/last?stranger=1').expect(302);
  expect(await events()).toEqual([]);
});

describe('start-up', () => {
  const cron = (expression, timezone?) =>
    new (class extends CronPlugin {
      name = 'digest';
      timezone = timezone;
      interval = () => expression;
      run() {}
    })();

  test.each([
    [[cron('61 * * * *')], /'digest' has the unusable schedule '61/],
    [[cron('0 0 30 2 *')], /'digest'.*never/],
    [[cron('2040-01-01T00:00:00')], /'digest'.*not a cron expression/],
    [[cron('* * * * *', 'Mars/Olympus')], /'digest'.*Mars/],
    [[recorder(), recorder()], /'recorder' is registered twice/],
    [
      [
        class Nameless extends EventWorker {
          handle() {}
        },
      ],
      /'Nameless' needs a name/,
    ],
    [[{ name: 'idle' }], /'idle' needs/],
  ])('a bad plugin is refused by name (%#)', async (plugins, message) => {
    await expect(startPlugins({ stateDir: tempFolder(), plugins })).rejects.toMatchObject({
      code: 'PECAN_INVALID_PLUGIN',
      message: expect.stringMatching(message),
    });
  });

  test('preferences are the merge of the enabled plugins', async () => {
    class Theme extends PreferencesPlugin {
      name = 'theme';
      defaults = () => ({ colour: 'brown', size: 1 });
    }
    const others = [
      { name: 'size', defaults: async () => ({ size: 2 }) },
      { name: 'off', enabled: async () => false, defaults: () => ({ size: 3 }) },
    ];
    expect((await started({ stateDir: tempFolder(), plugins: [Theme, ...others] })).preferences).toEqual({
      colour: 'brown',
      size: 2,
    });
  });
});

test('a declared path names its own resources, and one that passes on makes no event', async () => {
  const worker = recorder();
  const { hook } = await started({
    stateDir: tempFolder(),
    plugins: [worker],
    config: { notifications: {} },
  });
  const issues = Object.assign(new RestController(), {
    delete: expose((_owner, _number) => {}),
    dropComment: expose({ path: 'comments/:id', methods: ['DELETE'] }, () => {}),
    post: expose((_owner) => passOn()),
    _snapshot: (...ids) => ids,
  });
  const router = routerOf({ repos: { all: mountAt(issues, ':owner/issues') } }, { hooks: [hook] });
  const app = await listen(appOf(router, (_req, res) => res.end()));
  await app.post('/repos/ann/issues').expect(200);
  await app.delete('/repos/ann/issues/7').expect(204);
  await app.delete('/repos/ann/issues/comments/3').expect(204);
  await eventually(() =>
    expect(worker.events).toMatchObject([
      {
        resource: 'repos',
        resourceId: 'ann',
        subResource: 'issues',
        subResourceId: '7',
        resourceBefore: ['ann', '7'],
      },
      { subResource: 'comments', subResourceId: '3', resourceBefore: null },
    ]),
  );
});
