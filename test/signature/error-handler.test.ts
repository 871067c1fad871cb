import { context, expose, secure, TransactionHook, when } from 'express-pecan';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { tempFolder } from '../support/files.js';
import { appOf, captureReports, listen, routerOf } from '../support/http.js';

const body = z.object({
  name: z.string().max(3, 'Too long'),
  newPassword: z.string().min(9, 'Too short'),
  address: z.object({ zip: z.int('Not a number') }),
});
const FIELDS = ['name', 'newPassword', 'address[zip]', 'address.zip', 'address'];
const PAGE = `{{ seen }}|${FIELDS.map((field) => `{{ valueFor('${field}', '-') }}/{{ errorFor('${field}') }}`).join('|')}`;
const WRONG = 'name=<Ann>&newPassword=short&address[zip]=x';

async function site(errorHandler, hooks = []) {
  const page = () =>
    expose('form.html', { args: ['name?'] }, (name) => ({
      seen: [context().req.method, name, context().original?.method, context().errors.length].join(),
    }));
  const root = {
    profile: page(),
    save: when('profile', 'POST', { body, errorHandler }, () => 'saved'),
    locked: secure(page(), () => false),
  };
  return listen(
    appOf().use('/mount', routerOf(root, { hooks, templatePath: tempFolder({ 'form.html': PAGE }) })),
  );
}

test.each([
  ['a path', '/profile'],
  ['a function', async ({ action }) => action === 'save' && '/profile'],
])(
  'errorHandler as %s shows the page by GET, with values kept and escaped, but no password',
  async (_kind, errorHandler) => {
    const app = await site(errorHandler);
    await app
      .post('/mount/profile')
      .type('form')
      .send(WRONG)
      .expect(400, 'GET,,POST,3|&lt;Ann&gt;/Too long|/Too short|x/Not a number|x/Not a number|/Not a number');
    await app.get('/mount/profile').expect(200, 'GET,,,0|-/|-/|-/|-/|-/');
  },
);

test('hooks see the POST, and its transaction is rolled back', async () => {
  const log = [];
  const db = new TransactionHook({
    start() {},
    commit: () => log.push('commit'),
    rollback: () => log.push('rollback'),
  });
  const app = await site('/profile', [
    db,
    { after: ({ req, body }) => log.push(`${req.method} ${body.name}`) },
  ]);
  await app.post('/mount/profile').type('form').send(WRONG).expect(400);
  expect(log).toEqual(['POST <Ann>', 'rollback']);
});

test('a client that prefers JSON gets the list instead', async () => {
  expect(
    (await (await site('/profile')).post('/mount/profile').accept('json').send({}).expect(400)).body.errors,
  ).toHaveLength(3);
});

test("the page's check still runs, and a missing page leaves the plain 400", async () => {
  const reports = captureReports();
  await (await site('/locked')).post('/mount/profile').type('form').send(WRONG).expect(401);
  await (
    await site('/nowhere')
  )
    .post('/mount/profile')
    .type('form')
    .send(WRONG)
    .expect(400, /Too long/);
  expect(reports).toEqual([expect.stringContaining('/nowhere')]);
});
