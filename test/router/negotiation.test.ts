import { abort, expose } from 'express-pecan';
import { test } from 'vitest';
import { serveTree } from '../support/http.js';

const renderers = { show: { render: (template) => template } };
const stacked = (...offers) =>
  offers.reduceRight(
    (fn, offer) => expose(offer, fn),
    () => ({}),
  );
const JSON_OFFER = { template: 'json' };
const HTML = { template: 'show:html' };
const TEXT = { template: 'show:text', contentType: 'text/plain' };

test.each([
  [undefined, 'text/html'],
  ['*/*', 'text/html'],
  ['application/json, text/html', 'text/html'],
  ['text/plain, application/json', 'application/json'],
  ['application/json, text/plain, */*', 'application/json'],
  ['application/json; charset=utf-8', 'application/json'],
  ['text/html;q=0.5, TEXT/PLAIN', 'text/plain'],
  ['text/*, text/html;q=0', 'text/plain'],
  ['application/json;v=1;q=0, application/json', 'application/json'],
  ['application/json;v=1;q=0, application/*', 'application/json'],
  ['application/json;v=1, application/json;q=0, text/plain;q=0.1', 'text/plain'],
  ['text/html;charset=utf-8;q=0, text/*', 'text/plain'],
  ['nonsense', 'text/html'],
])('Accept: %s gets %s', async (accept, type) => {
  const app = await serveTree({ page: stacked(JSON_OFFER, TEXT, HTML) }, { renderers });
  await app
    .get('/page')
    .set(accept ? { Accept: accept } : {})
    .expect('Content-Type', `${type}; charset=utf-8`)
    .expect('Vary', 'Accept');
});

test('nothing acceptable is a 406, but never for a bare expose, and never in place of a 404', async () => {
  const app = await serveTree({ api: stacked(JSON_OFFER), bare: expose(() => 'bare') });
  await app
    .get('/api')
    .accept('image/png')
    .expect(406, /application\/json/);
  await app.get('/api/extra').accept('image/png').expect(404);
  await app.get('/bare').accept('image/png').expect(200, 'bare');
});

test('without strict, a bare expose takes the extension .html', async () => {
  const app = await serveTree({ bare: expose(() => 'bare') }, { strict: false });
  await app.get('/bare.html').expect(200, 'bare');
});

test('an extension picks the type only if the method offers it', async () => {
  const app = await serveTree(
    {
      page: stacked(JSON_OFFER, HTML),
      users: expose('json', (id) => id),
      logs: expose({ contentType: 'text/plain' }, (name) => name),
      books: { index: stacked(JSON_OFFER) },
    },
    { renderers, strict: false },
  );
  await app.get('/page.json').accept('text/html').expect(200, {});
  await app.get('/page.txt').expect(404);
  await app.get('/books.json').expect(200, {});
  for (const whole of ['a@example.com', 'n-1.1', 'notes.html', '.json'])
    await app.get(`/users/${whole}`).expect(200, `"${whole}"`);
  await app.get('/users/a.b.json').expect(200, '"a.b"');
  await app.get('/users/a%2Ejson').expect(200, '"a.json"');
  await app.get('/logs/app.log').expect(200, 'app.log');
});

test('a _lookup that refuses the cut segment is asked for the whole one', async () => {
  const _lookup = expose((id, ...rest) =>
    id === 'a@example.com' ? [{ index: expose({ acceptNoncanonical: true }, () => id) }, rest] : abort(404),
  );
  await (await serveTree({ _lookup }, { strict: false })).get('/a@example.com').expect(200, 'a@example.com');
});

test('a segment with a dot in its name wins over _default', async () => {
  const app = await serveTree(
    {
      old: expose({ route: 'old.html' }, () => 'exact'),
      _default: expose(() => 'default'),
    },
    { strict: false },
  );
  await app.get('/old.html').expect(200, 'exact');
});

test('extensions: false leaves every segment whole', async () => {
  await (
    await serveTree({ users: expose('json', (id) => id) }, { extensions: false, strict: false })
  )
    .get('/users/a.json')
    .expect(200, '"a.json"');
});
