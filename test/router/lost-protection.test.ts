import { expose, identity, pecanRouter, RestController, secure, unlocked, when } from 'express-pecan';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { captureWarnings, serveTree } from '../support/http.js';

const user = identity(() => undefined, { name: 'user' });
const allow = () => true;
const isAdmin = () => true;
const signedIn = (_req, _res, next) => next();
const upload = (_req, _res, next) => next();
const method = (options = {}) => expose(options, () => {});
const handler = (options = {}) => when('edit', 'POST', options, () => {});

function warningsOf(root) {
  const warnings = captureWarnings();
  pecanRouter(root);
  return warnings;
}

/** An instance of a subclass that overrides `edit`. */
function overriding(base, override) {
  class Base {}
  class Sub extends Base {}
  Object.assign(Base.prototype, { edit: base });
  Object.assign(Sub.prototype, { edit: override });
  return new Sub();
}

describe('start-up warns', () => {
  test.each([
    ['a method', () => ({ checkPermissions: user, edit: secure(method(), allow) }), /edit.*identity 'user'/],
    [
      'a child',
      () => ({ checkPermissions: user, edit: secure({ index: method() }, allow) }),
      /edit.*identity 'user'/,
    ],
    [
      'an override',
      () => overriding(secure(method(), user), secure(method(), allow)),
      /Sub.edit.*identity 'user'/,
    ],
  ])('when the check of %s replaces an identity', (_name, root, message) => {
    expect(warningsOf(root())).toEqual([
      expect.stringMatching(new RegExp(`^PECAN_LOST_CHECK .*${message.source}`)),
    ]);
  });

  test.each([
    [
      'a when handler with no use',
      () => ({ edit: method({ use: [signedIn] }), save: handler() }),
      /save.*signedIn/,
    ],
    [
      'a when handler with another use',
      () => ({ edit: method({ use: [signedIn] }), save: handler({ use: [upload] }) }),
      /save.*signedIn/,
    ],
    [
      'an override without use',
      () => overriding(method({ use: [signedIn] }), method()),
      /Sub.edit.*signedIn/,
    ],
    [
      'an override without returns',
      () => overriding(method({ returns: z.object({}) }), method()),
      /Sub.edit.*'returns'/,
    ],
    [
      'an override without methods',
      () => overriding(method({ methods: ['POST'] }), method()),
      /Sub.edit.*'methods'/,
    ],
    [
      'a when handler of an unlocked method',
      () => ({ checkPermissions: allow, edit: unlocked(method()), save: handler() }),
      /save.*unlocked/,
    ],
  ])('of %s', (_name, root, message) => {
    expect(warningsOf(root())).toEqual([
      expect.stringMatching(new RegExp(`^PECAN_LOST_CHECK .*${message.source}`)),
    ]);
  });

  test.each([[['getAll', 'getOne', 'delete']], [['getOne']], [['get', 'put']], [['post', 'delete']]])(
    'of %j outside a RestController',
    (names) => {
      const books = Object.fromEntries(names.map((name) => [name, method()]));
      expect(warningsOf({ books })).toEqual([
        expect.stringMatching(/^PECAN_NOT_REST .*extends RestController/),
      ]);
    },
  );
});

test.each([
  [
    'the identity is named again',
    () => ({ checkPermissions: user, edit: secure(secure(method(), allow), user) }),
  ],
  [
    'the identity is further out',
    () => secure({ checkPermissions: user, edit: secure(method(), allow) }, user),
  ],
  [
    'the method is unlocked as well',
    () => ({ checkPermissions: user, edit: unlocked(secure(method(), allow)) }),
  ],
  ['an ordinary check is replaced', () => ({ checkPermissions: isAdmin, edit: secure(method(), allow) })],
  [
    "a when handler's check adds to the identity",
    () => ({ checkPermissions: user, edit: method(), save: secure(handler(), allow) }),
  ],
  [
    'a when handler has the same use',
    () => ({ edit: method({ use: [signedIn] }), save: handler({ use: [[signedIn], upload] }) }),
  ],
  [
    'a when handler has an empty use',
    () => ({ edit: method({ use: [signedIn] }), save: handler({ use: [] }) }),
  ],
  [
    'a when handler is unlocked too',
    () => ({ checkPermissions: allow, edit: unlocked(method()), save: unlocked(handler()) }),
  ],
  [
    'a when handler has a check',
    () => ({ checkPermissions: allow, edit: unlocked(method()), save: secure(handler(), allow) }),
  ],
  [
    'an override repeats its options',
    () =>
      overriding(
        method({ use: [signedIn], returns: z.any() }),
        method({ use: [signedIn], returns: z.any() }),
      ),
  ],
  [
    'REST names have their methods',
    () => ({ getOne: method({ methods: ['GET'] }), delete: method({ methods: ['POST'] }) }),
  ],
  ['one method is called post', () => ({ index: method(), post: method() })],
  [
    'it is a RestController',
    () => Object.assign(new RestController(), { getAll: method(), delete: method() }),
  ],
])('start-up is silent when %s', (_name, root) => {
  expect(warningsOf(root())).toEqual([]);
});

describe.each([true, false])(
  'behind a _lookup (described: %s), a weaker path is warned of',
  (isDescribed) => {
    async function warningsFor(find, others = {}) {
      const warnings = captureWarnings();
      const _lookup = expose({ describe: isDescribed ? find : undefined }, (_id, ...rest) => [find(), rest]);
      const app = await serveTree({ ...others, shops: { _lookup } }, { strict: !isDescribed });
      if (!isDescribed) await app.get('/shops/1/');
      return warnings;
    }
    const weaker = (path) => [
      expect.stringMatching(new RegExp(`^PECAN_WEAKER_PATH .*isAdmin.* at /shops/.*${path}/`)),
    ];

    test('through an unlocked child that holds its guarded sibling', async () => {
      const find = () => {
        const payouts = { index: method() };
        return { checkPermissions: isAdmin, payouts, shown: unlocked({ index: method(), payouts }) };
      };
      expect(await warningsFor(find)).toEqual([
        expect.stringMatching(/^PECAN_WEAKER_PATH .* at \/shops\/.*\/shown\/payouts\//),
      ]);
    });

    test('to a controller that has more guards elsewhere', async () => {
      const payouts = { index: method() };
      const admin = secure({ payouts }, isAdmin);
      expect(await warningsFor(() => secure({ payouts }, allow), { admin })).toEqual(weaker('payouts'));
    });

    test('to such a controller itself', async () => {
      const payouts = { index: method() };
      const admin = secure({ payouts }, isAdmin);
      expect(await warningsFor(() => payouts, { admin, checkPermissions: allow })).toEqual(weaker(''));
    });

    test('but not one that has the guards of the other', async () => {
      const payouts = { index: method() };
      const admin = secure({ payouts }, isAdmin);
      expect(await warningsFor(() => ({ payouts }), { admin })).toEqual([]);
    });
  },
);
