// These tests cover how a check could be lost. In each case it must still run, or cause an error or a warning.
import {
  abort,
  context,
  expose,
  pecanRouter,
  RestController,
  secure,
  SecureController,
  unlocked,
  when,
} from 'express-pecan';
import { beforeEach, describe, expect, test } from 'vitest';
import { captureWarnings, serveTree, thrownBy } from '../support/http.js';

const deny = () => false;
const allow = () => true;
const says = (text = 'secret') => expose(() => text);
const page = () => ({ index: says() });
class Page {
  @expose() index() {
    return 'secret';
  }
}

let warnings;
beforeEach(() => {
  warnings = captureWarnings();
});
const warningsFor = (root) => {
  pecanRouter(root);
  return warnings;
};

describe('a secured object stays secured', () => {
  function sharingPrototype(type) {
    return Object.assign(
      function (...args) {
        return new type(...args);
      },
      { prototype: type.prototype },
    );
  }
  const swapped = (swap) => {
    @secure(deny)
    @swap
    class Admin extends Page {}
    return new Admin();
  };

  test.each([
    ['behind a Proxy', () => new Proxy(secure(new Page(), deny), {})],
    ['spread', () => ({ ...secure(page(), deny) })],
    ['spread before another', () => ({ ...secure(page(), deny), ...secure({}, allow) })],
    ['assigned', () => Object.assign({}, secure(page(), deny))],
    ['as a prototype', () => Object.create(secure(page(), deny))],
    ['when a decorator swaps its constructor', () => swapped(sharingPrototype)],
    ['when a decorator proxies its class', () => swapped((type) => new Proxy(type, {}))],
    ['when a decorator extends its class', () => swapped((type) => class extends type {})],
  ])('%s', async (_name, make) => {
    await (await serveTree({ admin: make() })).get('/admin/').expect(401);
    expect(warnings).toEqual([]);
  });

  test('but a copy of an unlocked one is not unlocked', async () => {
    const app = await serveTree({ checkPermissions: deny, copy: { ...unlocked(page()) } });
    await app.get('/copy/').expect(401);
  });
});

test('@secure on a field wins over what it holds, and over a subclass that fills it again', async () => {
  @unlocked
  class Lobby extends Page {}
  class Base {
    @secure(deny) instance = new Lobby();
    @secure(deny) object = unlocked(page());
    @secure(deny) fn = unlocked(says());
    @secure(deny) refilled = new Page();
    @secure(deny) @expose() method() {}
  }
  class Root extends Base {
    refilled = new Lobby();
    method = unlocked(says('opened'));
  }
  const app = await serveTree(new Root());
  for (const path of ['/instance/', '/object/', '/fn', '/refilled/']) await app.get(path).expect(401);
  await app.get('/method').expect(200, 'opened');
});

test.each([
  ['a controller', ({ area }) => secure(area, deny)],
  ['the root', (root) => secure(root, deny)],
  ['its class', ({ area }) => secure(area.constructor, deny)],
  ['its base class', ({ area }) => secure(Object.getPrototypeOf(area.constructor), deny)],
  ['a method', ({ area }) => secure(area.index, deny)],
  [
    'a wrapper of the method',
    ({ area }) => {
      area.index = secure(says(), deny);
    },
  ],
  ['the method, as a decorator', ({ area }) => secure(deny)(Object.getPrototypeOf(area), 'index', undefined)],
  [
    'checkPermissions',
    ({ area }) => {
      area.checkPermissions = deny;
    },
  ],
  [
    "the root's checkPermissions",
    (root) => {
      root.checkPermissions = deny;
    },
  ],
  [
    'a checkPermissions that passed',
    ({ area }) => {
      area.checkPermissions = deny;
    },
    { checkPermissions: allow },
  ],
])('a check holds that is put on %s after start-up', async (_name, lock, members = {}) => {
  class Base {
    @expose() index() {}
  }
  const root = { area: Object.assign(new (class Area extends Base {})(), members) };
  const app = await serveTree(root);
  await app.get('/area/').expect(204);
  lock(root);
  await app.get('/area/').expect(401);
});

test('a field that is replaced after start-up is served with its new value', async () => {
  const root = { area: page() };
  const app = await serveTree(root);
  await app.get('/area/').expect(200, 'secret');
  root.area = { index: says('new') };
  await app.get('/area/').expect(200, 'new');
  delete root.area;
  await app.get('/area/').expect(404);
});

describe("_route cannot hand out a secured controller's function", () => {
  class Admin extends SecureController {
    users = says();
    reports = page();
  }
  test.each([
    ['a private field', () => new Admin(), (root) => root._admin.users],
    ['a controller with a __use__', () => ({ __use__: [deny], users: says() }), (root) => root._admin.users],
    ['a child of it', () => new Admin(), (root) => root._admin.reports.index],
    [
      'a class that is secured',
      () =>
        new (secure(
          class {
            users = says();
          },
          deny,
        ))(),
      (root) => root._admin.users,
    ],
  ])('in %s', async (_name, make, pick) => {
    const root = { _admin: make(), _route: expose(() => [pick(root), []]) };
    await (await serveTree(root)).get('/').expect(500, { forwarded: 'PECAN_INVALID_RESULT' });
  });

  test('in a closure', async () => {
    const admin = secure({ users: says() }, deny);
    await (
      await serveTree({ _route: expose(() => [admin.users, []]) })
    )
      .get('/')
      .expect(500, { forwarded: 'PECAN_INVALID_RESULT' });
  });

  test('and warns once of a function whose controller it cannot know', async () => {
    const functions = { unknown: new Admin().users, open: unlocked(says()), closed: secure(says(), deny) };
    const root = { _help: page(), _route: expose(([name]) => [functions[name] ?? root._help.index, []]) };
    const app = await serveTree(root);
    await app.get('/open').expect(200);
    await app.get('/closed').expect(401);
    await app.get('/help').expect(200);
    expect(warnings).toEqual([]);
    await app.get('/unknown').expect(200);
    await app.get('/unknown').expect(200);
    expect(warnings).toEqual([expect.stringMatching(/^PECAN_LOST_CHECK Controller\._route/)]);
  });
});

test.each([
  [
    'a factory',
    () => ({
      admin: secure(function makeAdmin() {
        return page();
      }, deny)(),
    }),
    /makeAdmin/,
  ],
  [
    'a function inside a wrapper',
    () => ((inner) => ({ users: expose(() => inner()) }))(secure(function listUsers() {}, deny)),
    /listUsers/,
  ],
  [
    'a constructor that makes something else',
    () => ({
      admin: new (secure(
        class Swapped {
          constructor() {
            return new Page();
          }
        },
        deny,
      ))(),
    }),
    /Swapped/,
  ],
  [
    'a frozen object that is copied',
    () => ({ admin: { ...secure(Object.freeze(page()), deny) } }),
    /\/admin\//,
  ],
  [
    'a frozen object behind a Proxy',
    () => ({ admin: new Proxy(secure(Object.freeze(new (class extends Page {})()), deny), {}) }),
    /\/admin\//,
  ],
  [
    'the value of a field that a subclass fills again',
    () => {
      class Base {
        admin = secure(new Page(), deny);
      }
      return new (class Site extends Base {
        admin = new Page();
      })();
    },
    /Site\.admin.*Base/,
  ],
])('a check on %s gets a warning', (_name, make, message) => {
  expect(warningsFor(make())).toEqual([
    expect.stringMatching(new RegExp(`^PECAN_LOST_CHECK .*${message.source}`)),
  ]);
});

describe('a weaker path to a controller', () => {
  const isAdmin = () => false;
  const isSignedIn = () => true;
  const twice = (users, guardOther) => ({ admin: secure({ users }, isAdmin), shop: guardOther({ users }) });
  const BOTH = /^PECAN_WEAKER_PATH .*(\/admin\/users\/.*\/shop\/users\/)/;

  test.each([
    ['behind a lesser check', () => twice(new Page(), (shop) => secure(shop, isSignedIn))],
    [
      'that only its own check covers',
      () => twice(Object.assign(new Page(), { checkPermissions: isSignedIn }), (shop) => shop),
    ],
    [
      'outside a __use__',
      () => ((users) => ({ admin: { __use__: [deny], users }, shop: { users } }))(new Page()),
    ],
    [
      'that is a second instance',
      () => ({ admin: secure({ users: new Page() }, isAdmin), shop: { users: new Page() } }),
    ],
    [
      'that describe shows',
      () => ({
        admin: secure({ users: new Page() }, isAdmin),
        shop: { _route: expose({ describe: () => ({ users: new Page() }) }, () => {}) },
      }),
    ],
  ])('%s gets a warning that names both', (_name, make) => {
    expect(warningsFor(make())).toEqual([expect.stringMatching(BOTH)]);
  });

  test('in what _lookup returns gets one at the first request', async () => {
    const app = await serveTree({
      _lookup: expose((_id, ...remainder) => [twice(page(), (shop) => shop), remainder]),
    });
    await app.get('/1/admin/users/').expect(401);
    await app.get('/2/admin/users/').expect(401);
    expect(warnings).toEqual([expect.stringMatching(BOTH)]);
  });

  test.each([
    ['the same checks', () => twice(new Page(), (shop) => secure(shop, isAdmin))],
    ['an unlocked controller', () => twice(unlocked(page()), (shop) => shop)],
    [
      'an unlocked second instance',
      () => ({ admin: secure(new Page(), isAdmin), help: unlocked(new Page()) }),
    ],
    [
      'siblings of one base class',
      () => ({ admin: secure(new (class extends Page {})(), isAdmin), help: new (class extends Page {})() }),
    ],
    [
      'a path back to the root',
      () =>
        ((root) => Object.assign(root, { admin: secure({ ...page(), root }, isAdmin) }))({
          ...page(),
          checkPermissions: isSignedIn,
        }),
    ],
    [
      'secured classes that only a _lookup would return',
      () => {
        secure(class extends Page {}, deny);
        secure(
          class {
            users = new Page();
          },
          deny,
        );
        secure(page(), deny);
        return page();
      },
    ],
  ])('gets none for %s', (_name, make) => {
    expect(warningsFor(make())).toEqual([]);
  });
});

test('securing a shared controller for each request gets a warning that points to route.ids', async () => {
  const shared = page();
  const owns = (name) => () => context().query.user === name;
  const app = await serveTree({
    fresh: {
      _lookup: expose((name, ...remainder) => [secure(secure(page(), allow), owns(name)), remainder]),
    },
    shared: { _lookup: expose((name, ...remainder) => [secure(shared, owns(name)), remainder]) },
  });
  for (const name of ['ann', 'bo']) await app.get(`/fresh/${name}/?user=${name}`).expect(200);
  await app.get('/shared/ann/?user=ann').expect(200);
  expect(warnings).toEqual([]);
  for (const name of ['bo', 'cy']) await app.get(`/shared/${name}/?user=${name}`).expect(401);
  expect(warnings).toEqual([expect.stringMatching(/^PECAN_PILED_CHECKS .*route\.ids/)]);
});

test.each([
  [
    '@unlocked under a secured class',
    () => {
      @secure(deny)
      class Admin {
        @unlocked @expose() login() {}
      }
      return { admin: new Admin() };
    },
    /Admin\.login.*checkPermissions/,
  ],
  ['a field called use', () => ({ use: [deny], ...page() }), /Controller\.use.*__use__/],
  [
    'a static called use',
    () =>
      new (class Admin extends Page {
        static use = [deny];
      })(),
    /Admin\.use.*__use__/,
  ],
  [
    'a field called hooks',
    () => ({ hooks: [{ before: () => abort(401) }], ...page() }),
    /Controller\.hooks.*__hooks__/,
  ],
  [
    'a field over a static list',
    () =>
      new (class Admin extends Page {
        static __use__ = [deny];
        __use__ = [];
      })(),
    /Admin\.__use__.*static/,
  ],
  [
    'route on getAll',
    () => Object.assign(new RestController(), { getAll: expose({ route: 'all' }, () => {}) }),
    /getAll.*'route'/,
  ],
  [
    'when on _lookup',
    () => ({ _lookup: says(), save: when('_lookup', 'POST', () => {}) }),
    /Controller\.save.*_lookup/,
  ],
  ['use on _lookup', () => ({ _lookup: expose({ use: [deny] }, () => {}) }), /_lookup.*'use'.*__use__/],
  [
    "another package's RestController",
    () =>
      new (class Books extends class RestController {} {
        delete = says();
      })(),
    /Books.*RestController/,
  ],
])('%s gets a warning', (_name, make, message) => {
  expect(warningsFor(make())).toEqual([
    expect.stringMatching(new RegExp(`^PECAN_NO_EFFECT .*${message.source}`)),
  ]);
});

test.each(['_lookup', '_route'])(
  "'route' on %s, which would send a controller as JSON, stops start-up",
  (name) => {
    expect(thrownBy(() => pecanRouter({ [name]: expose({ route: 'find' }, () => {}) }))).toMatchObject({
      code: 'PECAN_INVALID_OPTION',
      message: expect.stringMatching(/'route'/),
    });
  },
);

test('a controller with #fields works behind a Proxy that binds its methods', async () => {
  const bound = (target) =>
    new Proxy(target, {
      get: (_target, name) =>
        typeof target[name] === 'function' && name !== 'constructor'
          ? target[name].bind(target)
          : target[name],
    });
  class Shelf {
    #title = 'Emma';
    checkPermissions() {
      return this.#title;
    }
    @expose() index() {
      return this.#title;
    }
    @expose() _lookup(_id, ...remainder) {
      return [{ index: says(this.#title) }, remainder];
    }
  }
  const app = await serveTree({ shelf: bound(new Shelf()) });
  await app.get('/shelf/').expect(200, 'Emma');
  await app.get('/shelf/1/').expect(200, 'Emma');
});

describe('a checkPermissions above a controller that _lookup also returns', () => {
  const serveShop = (shop) => {
    shop.books = { list: expose(() => 'books') };
    const finding = (find) => ({ _lookup: expose((_id, ...rest) => [find(), rest]) });
    return serveTree({
      shop,
      alias: finding(() => shop.books),
      holder: finding(() => ({ books: shop.books })),
    });
  };

  test.each(['/alias/1/list', '/holder/1/books/list'])(
    'holds at once for %s when it is added after start-up',
    async (path) => {
      const shop = { index: expose(() => 'shop') };
      const app = await serveShop(shop);
      await app.get(path).expect(200);
      shop.checkPermissions = () => false;
      await app.get(path).expect(401);
    },
  );

  test.each(['/alias/1/list', '/shop/books/list'])('is gone from %s when it is deleted', async (path) => {
    const shop = { index: expose(() => 'shop'), checkPermissions: () => false };
    const app = await serveShop(shop);
    await app.get(path).expect(401);
    delete shop.checkPermissions;
    await app.get(path).expect(200);
    await app.get(path).expect(200);
  });

  test('opens nothing when it is deleted after the controller has moved behind another', async () => {
    const books = { list: expose(() => 'books') };
    const [shop, admin] = [{ books }, {}].map((fields) => ({
      ...fields,
      index: expose(() => {}),
      checkPermissions: () => false,
    }));
    const app = await serveTree({ shop, admin, alias: { _lookup: expose((_id, ...rest) => [books, rest]) } });
    admin.books = books;
    delete shop.books;
    delete shop.checkPermissions;
    await app.get('/alias/1/list').expect(500);
  });
});
