import {
  afterCommit,
  afterRollback,
  context,
  expose,
  hooks,
  passOn,
  RestController,
  secure,
} from 'express-pecan';
import { expect, test } from 'vitest';
import { appOf, listen, routerOf, showError, signal } from '../support/http.js';
import { COMMITTED, database, ROLLED_BACK } from '../transactions/logging-database.js';

const old = (req, res) => res.send(`old ${req.route.path} ${req.body?.name}`);

test('the rest of the app gets the request, with its parsed body and none of the answer that was begun', async () => {
  const put = expose('json', { args: ['id'], status: 201 }, async (id) => {
    context().res.type('png').set('Cache-Control', 'max-age=60');
    return id === 'me' ? passOn() : id;
  });
  const app = await listen(
    appOf(routerOf({ users: Object.assign(new RestController(), { put }) })).put('/users/me', old),
  );
  await app.put('/users/7').expect(201);
  const { headers } = await app
    .put('/users/me')
    .send({ name: 'Ann' })
    .expect(200, 'old /users/me Ann')
    .expect('Content-Type', /html/);
  expect(headers['cache-control']).toBeUndefined();
});

test.each([
  [
    'a check',
    {
      me: secure(
        expose(() => 'ours'),
        passOn,
      ),
    },
  ],
  ['a _lookup', { _lookup: expose(passOn) }],
  ['a middleware', { me: expose({ use: [passOn] }, () => 'ours') }],
])('%s may call it too, and no onError hook hears of it', async (_name, root) => {
  const onError = () => new Response('error');
  await (
    await listen(appOf(routerOf(root, { hooks: [{ onError }] })).get('/me', old))
  )
    .get('/me')
    .expect(/^old/);
});

test.each([
  ['method', 'app', `${ROLLED_BACK}, undone, ${COMMITTED}`],
  ['request', 'app', `${ROLLED_BACK}, undone, ${COMMITTED}`],
  ['method', 'router', `${ROLLED_BACK}, undone`],
])(
  "with begin: '%s' on the %s, the method's work is rolled back though the next route succeeds",
  async (begin, place, expected) => {
    const db = database({ begin });
    const me = afterCommit(
      afterRollback(expose({ methods: ['POST'] }, passOn), () => db.log.push('undone')),
      () => db.log.push('kept'),
    );
    const host = appOf(
      hooks(place === 'app' ? [db.hook] : []),
      routerOf({ me }, { hooks: place === 'app' ? [] : [db.hook] }),
    );
    await (await listen(host.post('/me', old))).post('/me').expect(200);
    await db.saw(expected);
  },
);

test('in a plain route it is an error that names next()', async () => {
  await (await listen(appOf().get('/', passOn).use(showError))).get('/').expect(500, /use next\(\)/);
});

test("work that the method left running cannot store anything, in the next route's transaction or its own", async () => {
  const db = database({ begin: 'method' });
  const nextHasBegun = signal();
  let leftover;
  const me = expose({ methods: ['POST'] }, () => {
    leftover = nextHasBegun.then(() =>
      Promise.allSettled([db.hook.run(() => {}), (async () => db.hook.current())()]),
    );
    passOn();
  });
  const later = async (_req, res) => {
    nextHasBegun.fire();
    return res.json((await leftover).map(({ status }) => status));
  };
  await (
    await listen(appOf(hooks([db.hook]), routerOf({ me })).post('/me', later))
  )
    .post('/me')
    .expect(['rejected', 'rejected']);
  await db.saw(`${ROLLED_BACK}, ${COMMITTED}`);
});
