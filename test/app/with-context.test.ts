import { setImmediate as turn } from 'node:timers/promises';
import { context, identity, TransactionHook } from 'express-pecan';
import { withContext } from 'express-pecan/testing';
import { expect, test } from 'vitest';
import { thrownBy } from '../support/http.js';

const never = () => expect.fail('ran');

test('the work sees the request, across awaits and apart from others', async () => {
  const options = {
    method: 'put',
    url: '/a?b=1',
    headers: { 'X-Role': 'admin' },
    body: { c: 2 },
    locals: { d: 3 },
    route: { params: { id: '7' } },
  };
  const look = async () => {
    await turn();
    const { req, res, params, route, signal } = context();
    return [
      req.method,
      req.path,
      req.query.b,
      req.get('x-role'),
      { ...params },
      res.locals.d,
      route.ids,
      req.params.id,
      signal.aborted,
    ];
  };
  expect(await Promise.all([withContext(options, look), withContext({}, look)])).toEqual([
    ['PUT', '/a', '1', 'admin', { b: '1', c: 2 }, 3, ['7'], '7', false],
    ['GET', '/', undefined, undefined, {}, undefined, [], undefined, false],
  ]);
  expect(withContext({}, () => context().res.cookie('a', 'b').get('Set-Cookie'))).toBe('a=b; Path=/');
  expect(thrownBy(context).code).toBe('PECAN_NO_CONTEXT');
});

test('provide stands in for a transaction and a user, and starts neither', async () => {
  const db = new TransactionHook({ start: never, commit: never, rollback: never });
  const [user, stranger] = [identity(never), identity(never)];
  const work = async () => {
    db.afterCommit(never);
    return [
      db.current(),
      await db.run((handle) => handle),
      user.current(),
      await user(),
      await stranger.find(),
      await stranger(),
    ];
  };
  const provide = [
    [db, 'handle'],
    [user, 'ann'],
    [stranger, undefined],
  ];
  expect(await withContext({ provide }, work)).toEqual(['handle', 'handle', 'ann', true, undefined, false]);
});

test('an identity that is not provided looks at the request', async () => {
  const user = identity(({ req }) => req.get('X-User'));
  expect(await withContext({ headers: { 'X-User': 'ann' } }, user.find)).toBe('ann');
});

test.each([{ provide: [[{}, 1]] }, { url: 'a' }, { header: {} }, { route: { id: '1' } }])(
  '%o is refused',
  (options) => {
    expect(thrownBy(() => withContext(options, never)).code).toMatch(/^PECAN_(INVALID|UNKNOWN)_OPTION/);
  },
);
