import {
  abort,
  afterRollback,
  expose,
  hooks,
  invalid,
  signature,
  TransactionHook,
  uploads,
} from 'express-pecan';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { appOf, listen, routerOf, serveTree, thrownBy } from '../support/http.js';

const FORM =
  '<form method="post"><input name="name"><input name="address[city]"><input type="hidden" name="text" value="old" data-refill><input type="hidden" name="version" value="2"></form>';
const AGAIN = { methods: ['POST'], errorHandler: '/page', fillForm: true };
const serve = (save, page = () => FORM, options = {}) => serveTree({ save, page: expose(page) }, options);

test('invalid lists its problems in JSON as a schema does, with the same status', async () => {
  const refuse = () => invalid({ name: 'Taken', 'lines[2].qty': 'Sold out', unused: undefined });
  const errors = [
    { in: 'body', path: ['name'], message: 'Taken' },
    { in: 'body', path: ['lines', 2, 'qty'], message: 'Sold out' },
  ];
  const app = await serve(expose('json', AGAIN, refuse), undefined, { problems: { invalidStatus: 422 } });
  expect((await app.post('/save').accept('json').send({}).expect(422)).body.errors).toEqual(errors);
  const plain = await listen(appOf().post('/', signature({}, refuse)));
  expect((await plain.post('/').send({}).expect(400)).body.errors).toEqual(errors);
});

test('it works outside a request, and refuses to say nothing', () => {
  expect(thrownBy(() => invalid('No'))).toMatchObject({
    status: 400,
    problems: [{ path: [], message: 'No' }],
  });
  for (const given of [{}, '', undefined, { name: 1 }])
    expect(thrownBy(() => invalid(given)).code).toBe('PECAN_INVALID_OPTION');
});

test('the form comes back filled, with each message as text', async () => {
  const app = await serve(
    expose(AGAIN, () => invalid({ '': '<b>No</b>', 'address.city': 'Where?', text: 'Too short' })),
  );
  const { text } = await app
    .post('/save')
    .type('form')
    .send('name=Ann&address[city]=X&text=<p>new&version=1')
    .expect(400);
  expect(text).toBe(
    '<form method="post"><p class="error-message" role="alert">&lt;b&gt;No&lt;/b&gt;</p><input name="name" value="Ann">' +
      '<input name="address[city]" value="X" aria-invalid="true"><span class="error-message">Where?</span>' +
      '<input type="hidden" name="text" value="&lt;p&gt;new" data-refill><span class="error-message">Too short</span>' +
      '<input type="hidden" name="version" value="2"></form>',
  );
});

test.each(['method', 'request'])(
  'the page comes after the rollback, in a transaction of its own (begin: %s)',
  async (begin) => {
    const log = [];
    let count = 0;
    const db = new TransactionHook({
      begin,
      start: () => ++count,
      commit: (id) => log.push(`commit ${id}`),
      rollback: (id) => log.push(`rollback ${id}`),
    });
    const save = afterRollback(
      expose(AGAIN, () => invalid('No')),
      () => log.push('action'),
    );
    const root = {
      save,
      page: expose(() => {
        log.push(`page ${db.current()}`);
        return FORM;
      }),
    };
    await (await listen(appOf(hooks([db]), routerOf(root)))).post('/save').expect(400);
    expect(log).toEqual(['rollback 1', 'action', 'page 2', 'rollback 2']);
  },
);

test('abort is still a page of its own', async () => {
  expect((await (await serve(expose(AGAIN, () => abort(400)))).post('/save').expect(400)).text).not.toContain(
    '<form',
  );
});

test('a file over its limit brings the form back, with the fields that came before it', async () => {
  const page = () =>
    '<form><input name="title"><input type="file" name="cover"><input type="checkbox" name="public" checked></form>';
  const app = await serve(
    expose({ ...AGAIN, use: [uploads({ limits: { fileSize: 5 } })] }, () => 'saved'),
    page,
  );
  const { text } = await app
    .post('/save')
    .field('title', 'Emma')
    .attach('cover', Buffer.from('too large'), 'a.png')
    .field('public', 'on')
    .expect(413);
  expect(text).toMatch(
    /value="Emma".*name="cover"><span class="error-message">.*limit of 5 bytes.*name="public" checked>/,
  );
});

test('only what a form could send is refilled', async () => {
  const renderers = {
    rows: {
      render: (_name, { valueFor }) => `${[valueFor('tags')].flat().join('').length} ${valueFor('name')}`,
    },
  };
  const root = {
    save: expose({ errorHandler: '/page', use: [uploads()], body: z.object({ other: z.int() }) }, () => {}),
    page: expose('rows:page', () => ({})),
  };
  const app = await serveTree(root, { renderers });
  const post = () => app.post('/save').accept('html');
  await post()
    .send({ tags: Array(10).fill('a'), name: 'Ann' })
    .expect(400, '10 Ann');
  await post()
    .send({ tags: Array(5000).fill('a'), name: 'Ann' })
    .expect(400, '0 Ann');
  await post()
    .field('tags', Array(3).fill('a'.repeat(500_000)))
    .field('name', 'Ann')
    .expect(400, '0 Ann');
});

test('a form with only a button shows its message', async () => {
  const page = () =>
    '<form method="post" action="/other"></form><form method="post" action="/save"><button>Close</button></form>';
  const app = await serve(
    expose(AGAIN, () => invalid('Closed')),
    page,
  );
  await app.post('/save').expect(400, /other"><\/form>.*save"><p class="error-message" role="alert">Closed/);
});

test('errorFor finds a row by the number that it was sent with', async () => {
  const renderers = {
    rows: { render: (_name, { errorFor }) => `${errorFor('rows[0][h]')}|${errorFor('rows[7][h]')}` },
  };
  const body = z.object({ rows: z.array(z.object({ h: z.int('Bad') })) });
  const root = {
    save: expose({ errorHandler: '/page', body }, () => {}),
    page: expose('rows:page', () => ({})),
  };
  await (await serveTree(root, { renderers })).post('/save').send('rows[7][h]=x').expect(400, '|Bad');
});
