import { expose, requestViewer } from 'express-pecan';
import { expect, test } from 'vitest';
import { appOf, eventually, listen, raw, routerOf } from '../support/http.js';

async function shownFor(path, body = undefined, type = 'application/x-www-form-urlencoded') {
  let shown = '';
  const viewer = requestViewer({
    items: ['url', 'params', 'body'],
    writer: {
      write: (text) => {
        shown += text;
      },
    },
  });
  const app = await listen(
    appOf(viewer, routerOf({ page: expose({ methods: ['GET', 'POST'] }, () => 'page') })),
  );
  await raw(app, path, body ? { method: 'POST', body, headers: { 'Content-Type': type } } : {});
  await eventually(() => expect(shown).toContain('/page'));
  return shown;
}

test.each([
  'key',
  'access_key',
  'accessKey',
  'user[pass]',
  'user%5Bpwd%5D',
  'db.pass',
  'X-Amz-Signature',
  'jwt',
  'SSHKey',
  'JWTValue',
  'accesskey',
  'otp',
])('%s is hidden in a query and in a form', async (name) => {
  expect(await shownFor(`/page?${name}=hunter2`)).not.toContain('hunter2');
  expect(await shownFor('/page', `${name}=hunter2`)).not.toContain('hunter2');
});

const once = encodeURIComponent;
test.each([
  '/reset?token=hunter2',
  once('token=hunter2&x=1'),
  once('https://ann:a@hunter2@host/'),
  once('/reset?a=1&token=hunter2'),
  once('/back#access_token=hunter2'),
  once(`/login?next=${once('/reset?token=hunter2')}`),
  once('{"user":{"password":"hunter2"}}'),
  once('postgres://shop:hunter2@db/shop'),
])('a secret inside the value %s is hidden', async (value) => {
  expect(await shownFor(`/page?next=${value}`)).not.toContain('hunter2');
});

test.each([
  '{"password":"hunter2"}',
  '{"password": "a=b&hunter2"}',
  '{"name":"a=b","key":"hunter2"}',
  '[{"token":"hunter2"}]',
])('%s is hidden when sent as a form', async (json) =>
  expect(await shownFor('/page', json)).not.toContain('hunter2'),
);

test.each([
  'keyword=dune',
  'monkey=dune',
  'passenger=dune',
  'author=dune',
  `next=${once('/books?title=dune')}`,
])('%s is shown', async (pair) => expect(await shownFor(`/page?${pair}`)).not.toContain('redacted'));
