import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Validator } from '@seriousme/openapi-schema-validator';
import openapiTS, { astToString } from 'openapi-typescript';
import supertest from 'supertest';
import { expect, test } from 'vitest';
import { scratchFolder } from '../support/files.js';
import { exec, PECAN, serveExample, startServer, succeed, TSC } from '../support/processes.js';

const CLIENT = `
import createClient from 'openapi-fetch';
import type { paths } from './schema.js';

const client = createClient<paths>({ baseUrl: process.argv[2], headers: { Authorization: 'Basic ' + btoa('staff:pecan') } });
const made = await client.POST('/api/authors/{authorId}/books', { params: { path: { authorId: 2 } }, body: { title: 'Mathilda', year: 1959, stock: 1, signed: false } });
const params = { path: { authorId: 2, id: made.data!.id } };
const first = await client.POST('/api/authors/{authorId}/books/{id}/order', { params });
const second = await client.POST('/api/authors/{authorId}/books/{id}/order', { params });
const soldOut = await client.GET('/api/authors/{authorId}/books', { params: { path: { authorId: 2 }, query: { inStock: false } } });
// @ts-expect-error the id is a number
const refused = await client.GET('/api/authors/{authorId}', { params: { path: { authorId: 'x' } } });
console.log(JSON.stringify([made.response.status, first.data?.stock, second.error, soldOut.data?.map(({ title }) => title), refused.response.status]));
`;

test('the bookstore serves its pages and its API, and a client generated from its document calls it', async () => {
  const server = await serveExample('bookstore');
  const app = supertest(server.url);
  const staff = (request) => request.auth('staff', 'pecan');
  await app.get('/health').expect(200, /"uptimeNs":"\d+"/);
  await app
    .get('/')
    .expect(200, /Frankenstein/)
    .expect('X-Pecan-controller', 'Root.index');
  await app.get('/books/3.json').expect(200, /"author":"Mary Shelley"/);
  await app.get('/index.json').expect(200, /"books":\[/);
  await app
    .get('/books/3/')
    .accept('json')
    .expect(200, /"author":"Mary Shelley"/);
  await app.get('/books/99/').expect(404, /Not on our shelves/);
  await app.get('/admin/').expect(401);
  await staff(app.post('/api/authors/1/books')).type('form').send('title=x').expect(415);
  await staff(app.put('/api/authors/1/books/3'))
    .send({ title: 'Rolled back', year: 2000, stock: 1 })
    .expect(404);
  await app.get('/api/authors/2/books/3').expect(200, /Frankenstein/);

  const { body: document } = await app.get('/openapi.json');
  expect(await new Validator().validate(structuredClone(document))).toEqual({ valid: true });
  expect(
    document.paths['/admin/'].post.requestBody.content['multipart/form-data'].schema.properties.cover,
  ).toBeDefined();
  expect(document['x-pecan-undescribed']).toMatchObject([{ path: '/books', handler: 'BookPages._lookup' }]);

  const cwd = scratchFolder({ 'client.ts': CLIENT });
  writeFileSync(join(cwd, 'schema.ts'), astToString(await openapiTS(document)));
  await succeed(
    'node',
    [TSC, ...'--strict --skipLibCheck --types node --target es2022 --module nodenext client.ts'.split(' ')],
    { cwd },
  );
  expect(JSON.parse(await succeed('node', ['client.js', server.url], { cwd }))).toMatchObject([
    201,
    0,
    { status: 409, detail: 'Sold out' },
    ['Mathilda'],
    400,
  ]);
  await server.waitFor(/Low stock: 0 left of "Mathilda"/);
});

test("the bookstore's cron plugin runs", async () => {
  const output = await succeed(
    'node',
    ['dist/cli/bin.js', 'cron', '--run', 'sales-report', 'examples/bookstore/pecan.config.ts'],
    { env: { STATE_DIR: scratchFolder() } },
  );
  expect(output).toMatch(/^Sold 0 book\(s\) from 1970/);
});

test('the bookstore refuses its demonstration password in production', async () => {
  const serve = [PECAN, 'serve', 'examples/bookstore/pecan.config.ts'];
  const env = { NODE_ENV: 'production', STATE_DIR: scratchFolder() };
  for (const STAFF_PASSWORD of ['', 'pecan']) {
    const refused = await exec('node', serve, { env: { ...env, STAFF_PASSWORD } });
    expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining('set STAFF_PASSWORD') });
  }
  const app = supertest(
    (await startServer('node', serve, { env: { ...env, STAFF_PASSWORD: 'our own' } })).url,
  );
  await app.get('/admin/').auth('staff', 'pecan').expect(401);
  await app.get('/admin/').auth('staff', 'our own').expect(200);
});

test.each([
  [PECAN, 'serve', 'examples/bookstore/pecan.config.ts'],
  [PECAN, 'serve', 'examples/ajax/pecan.config.ts'],
  ['examples/existing-app/app.cjs'],
])('an example starts with no warning (%#)', async (...args) => {
  const { url, output } = await startServer('node', args, { env: { STATE_DIR: scratchFolder() } });
  await supertest(url).get('/').expect(200);
  expect(output()).not.toMatch(/warning/i);
});

test('the existing app keeps its routes beside the tree', async () => {
  const app = supertest((await startServer('node', ['examples/existing-app/app.cjs'])).url);
  await app.get('/').expect(200, 'The old home page');
  await app.post('/api/notes').send({ text: 'Roast them' }).expect(201, { id: 1 });
  await app.get('/api/notes/1').expect(200, '"Roast them"');
  await app.get('/api/notes/2').expect(404);
  await app.get('/api/version').expect(200, { version: 1 });
});

test('the examples type-check', async () => {
  await succeed('node', [TSC, '-p', 'examples']);
});
