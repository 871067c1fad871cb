import express from 'express';
import { abort, context, expose, secure, SecureController, unlocked, when } from 'express-pecan';
import { expect, test } from 'vitest';
import { tempFolder } from '../support/files.js';
import { appOf, listen, routerOf, serveTree } from '../support/http.js';

const says = (text) => expose(() => text);
const has = (key) => async () => context().query.keys?.includes(key);

class Admin extends SecureController {
  reports = { index: says('reports') };
  help = unlocked({ index: says('help') });
  billing = secure({ index: says('billing') }, 'isAccountant');
  checkPermissions = has('a');
  isAccountant() {
    return this instanceof Admin && has('b')();
  }
  @expose() index() {
    return 'admin';
  }
  @when('index', 'POST') save() {
    return 'saved';
  }
  @unlocked @expose() login() {
    return 'login';
  }
}

test.each([
  ['/admin/', 401],
  ['/admin/?keys=a', 200],
  ['/admin/reports/', 401],
  ['/admin/reports/missing', 404],
  ['/admin/login', 200],
  ['/admin/help/', 200],
  ['/admin/billing/?keys=a', 401],
  ['/admin/billing/?keys=b', 401],
  ['/admin/billing/?keys=ab', 200],
  ['/admin', 302],
  ['/admin/missing', 404],
  ['/outer/admin/login', 401],
  ['/outer/admin/login?keys=o', 200],
])('GET %s is a %i', async (path, status) => {
  await (
    await serveTree({ admin: new Admin(), outer: secure({ admin: new Admin() }, has('o')) })
  )
    .get(path)
    .expect(status);
});

test.each([
  ['/admin/reports/missing', 401],
  ['/admin/billing/?keys=a', 401],
  ['/admin/billing/?keys=b', 200],
])('without strict, GET %s is a %i', async (path, status) => {
  const app = await serveTree({ admin: new Admin() }, { strict: false });
  await app.get(path).expect(status);
});

test('SecureController denies until told otherwise, and a check may abort', async () => {
  const app = await serveTree({
    closed: Object.assign(new SecureController(), { index: says('no') }),
    banned: secure(says('no'), () => abort(403, 'Banned')),
  });
  await app.get('/closed/').expect(401);
  await app.get('/banned').expect(403, /Banned/);
});

test("a base's check covers its when handlers, whose own checks add to it", async () => {
  const app = await serveTree({
    admin: new Admin(),
    page: secure(says('page'), has('p')),
    save: secure(
      when('page', 'POST', () => 'saved'),
      has('s'),
    ),
  });
  await app.post('/admin/').expect(401);
  await app.post('/page?keys=p').expect(401);
  await app.post('/page?keys=s').expect(401);
  await app.post('/page?keys=ps').expect(200, 'saved');
});

test.each(
  ['_default', '_lookup', '_route'].flatMap((name) => [
    [name, true],
    [name, false],
  ]),
)("a secured controller's %s does not run unchecked (strict: %s)", async (name, strict) => {
  let runs = 0;
  const app = await serveTree({ checkPermissions: has('a'), [name]: expose(() => void runs++) }, { strict });
  await app.get('/x').expect(401);
  await app.get('/x.html');
  expect(runs).toBe(0);
  await app.get('/x?keys=a');
  expect(runs).toBe(1);
});

test('a controller stays secured when _lookup or _route returns it', async () => {
  const admin = new Admin();
  const targets = {
    own: new Admin(),
    marked: secure({ index: says('marked') }, has('a')),
    inner: admin.reports,
  };
  const app = await serveTree({
    admin,
    by: { _lookup: expose((name, ...rest) => [targets[name], rest]) },
    via: { _route: expose(([name, ...rest]) => [targets[name], rest]) },
    through: { _lookup: expose((name, ...rest) => [{ held: targets[name] }, rest]) },
  });
  for (const name of Object.keys(targets)) {
    for (const path of [`/by/${name}/`, `/via/${name}/`, `/through/${name}/held/`]) {
      await app.get(path).expect(401);
      await app.get(`${path}?keys=a`).expect(200);
    }
  }
});

test('two checks on one method must both pass, and none runs twice', async () => {
  let runs = 0;
  const app = await serveTree({
    both: secure(secure(says('both'), has('a')), has('b')),
    area: { checkPermissions: () => ++runs, child: { x: says('x') }, _default: says('default') },
  });
  await app.get('/both?keys=a').expect(401);
  await app.get('/both?keys=b').expect(401);
  await app.get('/both?keys=ab').expect(200);
  await app.get('/area/child/missing').expect(200, 'default');
  expect(runs).toBe(1);
});

test('without strict, /admin.js reaches a later express.static though /admin is secured', async () => {
  const files = express.static(tempFolder({ 'admin.js': 'script', 'panel.js': 'script' }));
  const app = await listen(
    appOf(
      routerOf(
        { admin: new Admin(), panel: secure({ index: says('panel') }, () => abort(403)) },
        { strict: false },
      ),
      files,
    ),
  );
  await app.get('/admin.js').expect(200);
  await app.get('/panel.js').expect(200);
  await app.get('/admin.html').expect(401);
  await app.get('/panel.html').expect(403);
});

test('a refused request has its middlewares skipped and its body unread', async () => {
  const seen = [];
  const note = (req, res, next) => {
    res.on('finish', () => seen.push(req.body));
    next();
  };
  const app = await listen(appOf(note, routerOf({ admin: new Admin() }, { use: [() => seen.push('use')] })));
  await app.post('/admin/').send({ a: 1 }).expect(401);
  expect(seen).toEqual([undefined]);
});
