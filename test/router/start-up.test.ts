import { expose, RestController, secure, SecureController, unlocked, when } from 'express-pecan';
import { expect, test } from 'vitest';
import { routerOf, thrownBy } from '../support/http.js';

class Shop {}
class Books extends RestController {}
class Page {
  @expose() index() {}
}
const shop = (members) => Object.assign(new Shop(), members);
const books = (members) => Object.assign(new Books(), members);
const method = (options = {}) => expose(options, () => {});

test.each([
  [
    'UNKNOWN_OPTION',
    () => shop({ list: method({ content_type: 'text/plain' }) }),
    /Shop\.list.*'contentType'/,
  ],
  ['UNKNOWN_OPTION', () => shop({ list: method({ generic: true }) }), /Shop\.list.*generic/],
  ['INVALID_OPTION', () => shop({ list: method({ args: ['...rest', 'id'] }) }), /Shop\.list.*last/],
  ['INVALID_OPTION', () => shop({ list: method({ args: ['id', 'id?'] }) }), /twice/],
  ['INVALID_OPTION', () => shop({ list: method({ route: 'a/b' }) }), /Shop\.list: 'route'/],
  ['INVALID_OPTION', () => shop({ list: method({ methods: ['FETCH'] }) }), /Shop\.list: 'methods'/],
  [
    'INVALID_OPTION',
    () => shop({ list: expose({ args: ['a'] }, method({ args: ['b'] })) }),
    /disagree on 'args'/,
  ],
  ['ROUTE_CLASH', () => shop({ a: method({ route: 'b' }), b: method() }), /Shop\.a and Shop\.b/],
  ['ROUTE_CLASH', () => shop({ a: method({ route: 'b' }), b: new Page() }), /Shop\.a and the child Shop\.b/],
  [
    'ROUTE_CLASH',
    () => shop({ index: method(), a: when('index', 'PUT', () => {}), b: when('index', 'PUT', () => {}) }),
    /PUT on Shop\.index/,
  ],
  ['WHEN_WITHOUT_BASE', () => shop({ save: when('index', 'POST', () => {}) }), /Shop\.save.*Shop\.index/],
  ['PYTHON_SPELLING', () => books({ get_one: method() }), /Books\.get_one to getOne/],
  ['PYTHON_SPELLING', () => books({ _custom_actions: {} }), /_customActions/],
  [
    'PYTHON_SPELLING',
    () => shop({ check_permissions() {}, page: new Page() }),
    /Shop\.check_permissions to checkPermissions/,
  ],
  ['PYTHON_SPELLING', () => shop({ __hooks__: [{ on_route() {} }] }), /Shop\.__hooks__.*onRoute/],
  ['UNKNOWN_ACTION', () => books({ _customActions: { checkout: ['POST'] } }), /Books\.postCheckout/],
  ['UNKNOWN_CHECK', () => shop({ page: secure(new Page(), 'isAdmin') }), /Shop\.isAdmin/],
  ['UNKNOWN_CHECK', () => shop({ list: secure(method(), 'isAdmin') }), /Shop\.isAdmin/],
  ['UNKNOWN_RENDERER', () => shop({ list: method({ template: 'mako:list' }) }), /Shop\.list.*mako/],
  [
    'UNKNOWN_CHECK',
    () => shop({ _lookup: method({ describe: () => shop({ list: secure(method(), 'isAdmin') }) }) }),
    /Shop\.isAdmin/,
  ],
  [
    'UNKNOWN_RENDERER',
    () => shop({ _route: method({ describe: () => shop({ list: method({ template: 'mako:list' }) }) }) }),
    /Shop\.list.*mako/,
  ],
  [
    'INVALID_OPTION',
    () => shop({ _lookup: method({ describe: () => Page }) }),
    /Shop\._lookup.*'describe'.*a controller/,
  ],
  [
    'INVALID_OPTION',
    () => shop({ list: method({ describe: () => new Page() }) }),
    /Shop\.list.*only for _lookup/,
  ],
  ['INVALID_CONTROLLER', () => Page, /new Page\(\)/],

  [
    'INVALID_CONTROLLER',
    () =>
      new (class Admin extends Page {
        static checkPermissions() {}
      })(),
    /Admin\.checkPermissions is static/,
  ],
  [
    'INVALID_CONTROLLER',
    () =>
      new (class Admin extends Page {
        get checkPermissions() {
          return false;
        }
      })(),
    /getter/,
  ],
])('PECAN_%s names the place and the fix (%#)', (code, root, message) => {
  expect(thrownBy(() => routerOf(root()))).toMatchObject({
    code: `PECAN_${code}`,
    message: expect.stringMatching(message),
  });
});

test.each([
  [{ templatepath: 'views' }, 'UNKNOWN_OPTION', /Did you mean 'templatePath'/],
  [{ bodyLimit: 'lots' }, 'INVALID_OPTION', /bodyLimit/],
  [{ defaultRenderer: 'mako' }, 'UNKNOWN_RENDERER', /mako/],
  [{ renderers: { mako: () => '' } }, 'INVALID_OPTION', /render method/],
  [{ json: { types: [Date] } }, 'INVALID_OPTION', /pair/],
])('the router refuses the options %j', (options, code, message) => {
  expect(thrownBy(() => routerOf({}, options))).toMatchObject({
    code: `PECAN_${code}`,
    message: expect.stringMatching(message),
  });
});

const sharing = (users, field = 'users') => ({
  admin: Object.assign(new SecureController(), { users }),
  shop: { services: { [field]: users } },
});

test('a controller that is guarded on one path and open on another is refused, naming both', () => {
  expect(thrownBy(() => routerOf(sharing(new Page())))).toMatchObject({
    code: 'PECAN_UNGUARDED_PATH',
    message: expect.stringMatching(/Page .* \/admin\/users\/ .* \/shop\/services\/users\//),
  });
});

test.each([
  ['unlocked', () => sharing(unlocked({ page: new Page() }))],
  ['held in a private field', () => sharing(new Page(), '_users')],
  ['only a service', () => sharing(Object.assign(new Map(), { get_one() {}, process }))],
])('a shared object that is %s is accepted', (_name, root) => {
  expect(routerOf(root())).toBeTypeOf('function');
});

test('without strict, a shared object that is secured itself is accepted', () => {
  expect(routerOf(sharing(secure(new Page(), () => true)), { strict: false })).toBeTypeOf('function');
});
