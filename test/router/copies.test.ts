import * as first from 'express-pecan';
import { afterAll, expect, onTestFinished, test, vi } from 'vitest';
import { appOf, listen, routerOf, serveTree, thrownBy } from '../support/http.js';

const { expose } = first;

function loadAgain(subpath = () => import('express-pecan')) {
  vi.resetModules();
  return subpath();
}

const second = await loadAgain();

// Test files share their modules, so the next file would otherwise get the copy that refuses to load.
afterAll(() => void vi.resetModules());

test("another copy's metadata holds, on functions, objects, classes and members", async () => {
  expect(second.secure).not.toBe(first.secure);
  const { secure, unlocked } = second;
  const deny = () => false;
  const page = () => ({ index: expose(() => 'page') });
  @secure(deny)
  class Vault {
    @expose() index() {}
  }
  class Root {
    fn = secure(
      expose(() => 'fn'),
      deny,
    );
    object = secure(page(), deny);
    frozen = secure(Object.freeze(page()), deny);
    vault = new Vault();
    base = Object.assign(new second.SecureController(), page(), { open: unlocked(page()) });
    @secure(deny) field = page();
    @secure(deny) @expose() member() {}
    @second.expose() theirs() {}
  }
  const app = await serveTree(new Root());
  for (const path of ['/fn', '/object/', '/frozen/', '/vault/', '/base/', '/field/', '/member'])
    await app.get(path).expect(401);
  await app.get('/base/open/').expect(200);
  await app.get('/theirs').expect(204);
});

test("another copy's RestController routes by HTTP method", async () => {
  class Books extends second.RestController {
    @expose() delete(id) {
      return `deleted ${id}`;
    }
  }
  const app = await serveTree({ books: new Books() });
  await app.get('/books/delete/1').expect(404);
  await app.delete('/books/1').expect(200, 'deleted 1');
  expect([new Books() instanceof first.RestController, new first.RestController() instanceof Books]).toEqual([
    true,
    false,
  ]);
});

test("another copy's context, redirect, abort and overrideTemplate work", async () => {
  const app = await serveTree({
    who: expose(() => second.context().action),
    away: expose(() => second.redirect('/who')),
    inside: expose(() => second.redirect('/who', { internal: true })),
    gone: expose(() => second.abort(410)),
    json: expose(() => {
      second.overrideTemplate('json');
      return 'text';
    }),
  });
  await app.get('/who').expect(200, 'who');
  await app.get('/away').expect(302);
  await app.get('/inside').expect(200, 'who');
  await app.get('/gone').expect(410);
  await app.get('/json').expect(200, '"text"');
});

test('hooks, transactions and uploads of two copies serve one request together', async () => {
  const log = [];
  const note = (text) => () => void log.push(text);
  const db = new second.TransactionHook({
    start: note('start'),
    commit: note('commit'),
    rollback: note('rollback'),
  });
  const save = first.afterCommit(
    expose('json', { methods: ['POST'] }, () => first.context().body.file instanceof first.UploadedFile),
    note('action'),
  );
  const app = await listen(
    appOf(second.hooks([db]), second.uploads(), routerOf({ save }, { hooks: [{ after: note('after') }] })),
  );
  await app.post('/save').attach('file', Buffer.from('x'), 'a.txt').expect(200, 'true');
  expect(log).toEqual(['start', 'after', 'commit', 'action']);
});

test('a plain route that hooks() of two copies surround in turn stays its size', async () => {
  const seen = [];
  const hook = { before: () => void seen.push('before') };
  const host = appOf()
    .use('/a', first.hooks([hook]))
    .use('/b', second.hooks([hook]));
  const app = await listen(host.get('/:any', (req, res) => res.json(req.route.stack.length)));
  for (const path of ['/a', '/b', '/a', '/b']) await app.get(path).expect(200, '3');
  expect(seen).toHaveLength(4);
});

test('conf() gives the config that another copy loaded', async () => {
  const { conf } = await loadAgain(() => import('express-pecan/app'));
  const { makeApp } = await loadAgain(() => import('express-pecan/app'));
  await makeApp({ app: { root: {} }, currency: 'NOK' });
  expect(conf().currency).toBe('NOK');
});

test('a copy that cannot read the registry refuses to load', async () => {
  const registry = globalThis[Symbol.for('express-pecan registry')];
  registry.version++;
  onTestFinished(() => void registry.version--);
  await expect(loadAgain()).rejects.toMatchObject({ code: 'PECAN_INCOMPATIBLE_COPY' });
});

test('metadata from a copy that has no registry stops start-up', () => {
  const markAsOld = (fn) => Object.assign(fn, { [Symbol('express-pecan marks')]: { checks: [() => false] } });
  const OldClass = markAsOld(
    class {
      index = expose(() => 'open');
    },
  );
  for (const root of [{ index: markAsOld(expose(() => 'open')) }, { old: new OldClass() }])
    expect(thrownBy(() => routerOf(root)).code).toBe('PECAN_INCOMPATIBLE_COPY');
});
