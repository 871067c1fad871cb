import { expose, invalid, pecanRouter, redirect, secure, uploads } from 'express-pecan';
import { expect, test } from 'vitest';
import { appOf, listen } from '../support/http.js';

const oneFile = () => uploads({ limits: { files: 1 } });
const requireAdmin = (_req, res) => res.sendStatus(403);
const pass = (_req, _res, next) => next();
const passError = (error, _req, _res, next) => next(error);

async function postTwoFiles({ router = [], controller = [], method = [], check }) {
  const save = expose({ methods: ['POST'], use: method, errorHandler: '/page' }, () => 'saved');
  const root = {
    page: expose({}, () => 'private page'),
    files: { __use__: controller, save: check ? secure(save, check) : save },
  };
  const app = await listen(appOf(pecanRouter(root, { strict: true, use: router })));
  const { status, text } = await app
    .post('/files/save')
    .accept('html')
    .attach('a', Buffer.from('a'), 'a.txt')
    .attach('b', Buffer.from('b'), 'b.txt');
  return [status, text.includes('private page')];
}

test.each([
  ["later in the method's list", { method: [oneFile(), requireAdmin] }],
  ['ahead of an error handler', { method: [oneFile(), requireAdmin, passError] }],
  ["later in the router's list", { router: [oneFile(), requireAdmin] }],
  ["in the method's list, after the router's", { router: [oneFile()], method: [requireAdmin] }],
  ["later in the controller's list", { controller: [oneFile(), requireAdmin] }],
  ["in the router's list, after the controller's", { controller: [oneFile()], router: [requireAdmin] }],
  ["that is a check, after the controller's list", { controller: [oneFile()], check: () => false }],
])('an upload over its limit gets no page while a guard %s has not run', async (_name, lists) => {
  expect(await postTwoFiles(lists)).toEqual([413, false]);
});

test.each([
  ["the method's list", { router: [pass], method: [pass, oneFile()], check: () => true }],
  ['a list but for its error handler', { method: [oneFile(), passError] }],
  ["the router's list", { controller: [pass], router: [oneFile()] }],
  ["the controller's list", { controller: [oneFile()] }],
])('it gets the page when uploads comes last of all, in %s', async (_name, lists) => {
  expect(await postTwoFiles(lists)).toEqual([413, true]);
});

test('a check that refuses the input has not passed, so there is no page', async () => {
  expect(await postTwoFiles({ check: () => invalid('No') })).toEqual([400, false]);
});

test("an internal redirect from the router's list skips none of the rest of that list", async () => {
  const calls = [];
  const toAdmin = (_req, _res, _next) => {
    calls.push('redirect');
    redirect('/admin', { internal: true });
  };
  const root = { old: expose({}, () => 'old'), admin: expose({}, () => 'private page') };
  const app = await listen(appOf(pecanRouter(root, { strict: true, use: [toAdmin, requireAdmin] })));
  await app.get('/old').expect(403);
  expect(calls).toEqual(['redirect']);
});
