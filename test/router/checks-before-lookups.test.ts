import { context, expose, RestController, secure } from 'express-pecan';
import { describe, expect, test } from 'vitest';
import { serveTree } from '../support/http.js';

class Book extends RestController {
  get = expose({ args: ['part?'] }, () => 'read');
  delete = expose({ args: ['part?'] }, () => 'deleted');
}
const lookup = () => expose({ args: ['id', '...rest'] }, (_id, ...rest) => [new Book(), rest]);
const route = () => expose({ args: ['id'] }, ([, ...rest]) => [new Book(), rest]);

const asMiddleware = (check) => (_req, res, next) => (check() ? next() : res.sendStatus(401));
const PLACES = {
  'checkPermissions beside _lookup': (check) => ({ books: { checkPermissions: check, _lookup: lookup() } }),
  'checkPermissions beside _route': (check) => ({ books: { checkPermissions: check, _route: route() } }),
  'checkPermissions further up': (check) => ({ checkPermissions: check, books: { _lookup: lookup() } }),
  'secure on the _lookup': (check) => ({ books: { _lookup: secure(lookup(), check) } }),
  'secure on the controller': (check) => ({ books: secure({ _lookup: lookup() }, check) }),
  __use__: (check) => ({ books: { __use__: [asMiddleware(check)], _lookup: lookup() } }),
};

describe.each(Object.entries(PLACES))('%s', (_place, treeWith) => {
  test.each([
    ['action', () => context().action !== 'delete'],
    ['controller', () => !(context().controller instanceof Book)],
    ['route.ids', () => !context().route.ids.includes('1')],
    ['route.params', () => context().route.params.id !== '1'],
    ['route.pattern', () => !context().route.pattern.includes(':part')],
    ['req.params', () => context().req.params.id !== '1'],
    ['a copy of req.params', () => ({ ...context().req.params }).id !== '1'],
    ['the names in req.params', () => !('id' in context().req.params)],
    ['req.route', () => !context().req.route.path.includes(':part')],
  ])('decides by %s as it is at the method', async (_name, check) => {
    await (await serveTree(treeWith(check))).delete('/books/1/cover').expect(401);
  });

  test('runs once if it reads none of those', async () => {
    let runs = 0;
    const app = await serveTree(
      treeWith(() => {
        runs++;
        return context().req.method === 'DELETE';
      }),
    );
    await app.delete('/books/1/cover').expect(200, 'deleted');
    expect(runs).toBe(1);
  });
});

test('a check of an id decides again when the method gives its name to another', async () => {
  const inner = { show: expose({ args: ['id'] }, (id) => id) };
  const owned = {
    checkPermissions: () => context().req.params.id === 'mine',
    _route: expose((rest) => [inner, rest]),
  };
  const app = await serveTree({
    _lookup: expose({ args: ['id', '...rest'] }, (_id, ...rest) => [owned, rest]),
  });
  await app.get('/mine/show/mine').expect(200);
  await app.get('/mine/show/theirs').expect(401);
});

test('a __use__ list runs again from its first middleware that read too early', async () => {
  const log = [];
  const note =
    (name, read = (_req) => {}) =>
    (req, _res, next) => {
      log.push(name);
      read(req);
      next();
    };
  const __use__ = [note('limiter'), note('loader', (req) => req.params.id), note('judge')];
  await (await serveTree({ books: { __use__, _lookup: lookup() } })).get('/books/1').expect(200);
  expect(log).toEqual(['limiter', 'loader', 'judge', 'loader', 'judge']);
});

test('an error handler in __use__ that read too early gets its error again', async () => {
  const signIn = (_req, _res, next) => next(Object.assign(new Error('Sign in'), { status: 401 }));
  const forgiveReads = (error, _req, _res, next) => next(context().action === 'delete' ? error : undefined);
  const app = await serveTree({ books: { __use__: [signIn, forgiveReads], _lookup: lookup() } });
  await app.get('/books/1').expect(200);
  await app.delete('/books/1/cover').expect(401);
});
