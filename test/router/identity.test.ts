import { abort, context, expose, identity, RestController, secure, signature } from 'express-pecan';
import { expect, test, vi } from 'vitest';
import { appOf, listen, serveTree, thrownBy } from '../support/http.js';

const BEARER = { name: 'token', scheme: { type: 'http', scheme: 'bearer' } };
const byHeader = ({ req }) => req.get('X-User') && { name: req.get('X-User') };

test.each([
  ['at once', byHeader],
  ['later', async (state) => byHeader(state)],
])('it passes for someone found %s, once a request, and keeps requests apart', async (_when, lookUp) => {
  const find = vi.fn(lookUp);
  const user = identity(find, BEARER);
  const isOwner = () => context().route.ids[0] === user.current().name || abort(403);
  class Accounts extends RestController {
    @secure(user) @secure(isOwner) @expose('json') async getOne(_id) {
      return [await user.find(), user.current()];
    }
  }
  const app = await serveTree({ accounts: secure(new Accounts(), user) });
  await Promise.all(
    ['ann', 'bo'].map((name) =>
      app.get(`/accounts/${name}`).set('X-User', name).expect(200, [{ name }, { name }]),
    ),
  );
  expect(find).toHaveBeenCalledTimes(2);
  await app.get('/accounts/bo').set('X-User', 'ann').expect(403);
  await app.get('/accounts/bo').expect(401).expect('WWW-Authenticate', 'Bearer');
});

test.each([undefined, null, false, '', 0])('%o is nobody', async (found) => {
  const user = identity(() => found);
  const app = await serveTree({
    closed: secure(
      expose(() => 'In'),
      user,
    ),
    open: expose('json', async () => ({
      isStranger: (await user.find()) === undefined,
      code: thrownBy(user.current).code,
    })),
  });
  expect((await app.get('/closed').expect(401)).headers['www-authenticate']).toBeUndefined();
  await app.get('/open').expect(200, { isStranger: true, code: 'PECAN_NO_IDENTITY' });
});

test('current() throws before the check has run, and outside a request', async () => {
  const user = identity(byHeader);
  await (
    await serveTree({ index: expose(() => user.current()) })
  )
    .get('/')
    .set('X-User', 'ann')
    .expect(500, { forwarded: 'PECAN_NO_IDENTITY' });
  expect(thrownBy(user.current).code).toBe('PECAN_NO_CONTEXT');
});

test('it can be part of another check, whose 401 has each challenge', async () => {
  const token = identity(async () => undefined, BEARER);
  const staff = identity(byHeader, { name: 'staff', scheme: { type: 'http', scheme: 'basic' } });
  const app = await serveTree({
    checkPermissions: async () => (await token()) || staff(),
    index: expose(() => staff.current().name),
  });
  await app.get('/').expect(401).expect('WWW-Authenticate', 'Bearer, Basic realm="staff"');
  expect(
    (await app.get('/').set('X-User', 'ann').expect(200, 'ann')).headers['www-authenticate'],
  ).toBeUndefined();
});

test("find's failure is the request's, and is not tried again", async () => {
  const find = vi.fn(({ query }) =>
    query.expired ? abort(401, 'Expired') : Promise.reject(new Error('down')),
  );
  const user = identity(find, BEARER);
  const hooks = [{ onRoute: () => user.find().catch(() => {}) }];
  const app = await serveTree(
    {
      index: secure(
        expose('json', () => 1),
        user,
      ),
    },
    { hooks },
  );
  await app
    .get('/?expired=1')
    .expect(401, /Expired/)
    .expect('WWW-Authenticate', 'Bearer');
  await app.get('/').expect(500, { forwarded: 'down' });
  expect(find).toHaveBeenCalledTimes(2);
});

test('a plain route can ask it', async () => {
  const user = identity(byHeader);
  const app = await listen(
    appOf().get(
      '/',
      signature({}, async () => (await user.find()) ?? abort(401)),
    ),
  );
  await app.get('/').set('X-User', 'ann').expect(200, { name: 'ann' });
});

test.each([{ name: 'a "b"' }, { scheme: { type: 'bearer' } }, { scheme: { type: 'http' } }])(
  '%o is refused',
  (options) => {
    expect(thrownBy(() => identity(byHeader, options)).code).toBe('PECAN_INVALID_OPTION');
  },
);

test("a method's own 401 has the challenge of the identity that found nobody", async () => {
  const user = identity(byHeader, BEARER);
  const app = await serveTree({ index: expose(async () => (await user.find()) ?? abort(401)) });
  await app.get('/').expect(401).expect('WWW-Authenticate', 'Bearer');
});
