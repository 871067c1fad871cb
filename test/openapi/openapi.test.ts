import { expose, RestController, secure, when } from 'express-pecan';
import * as v from 'valibot';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { LIBRARIES } from '../signature/libraries.js';
import { describeTree } from '../support/openapi.js';

const method = (options = {}, fn = () => {}) => expose('json', options, fn);
const rest = (members) => Object.assign(new RestController(), members);

const operationsOf = ({ paths }) =>
  Object.entries(paths).flatMap(([path, item]) => Object.keys(item).map((verb) => `${verb} ${path}`));

test('REST ids nest, with one template for each URL whatever its methods call them', async () => {
  const books = rest({
    _customActions: { checkout: ['POST'], search: ['GET'] },
    getAll: method({}, (_author) => {}),
    getOne: method({ args: ['id', { bookId: z.int() }] }),
    put: method({ args: ['a', 'b', 'title'] }),
    edit: method({ args: ['id', 'bookId'] }),
    checkout: method({ args: ['id', 'bookId'] }),
    search: method({ args: ['id', 'words'] }),
  });
  const document = await describeTree(
    { authors: rest({ get: method({ args: ['id?'] }), books }) },
    { basePath: '/api/', strict: false },
  );
  expect(operationsOf(document).sort()).toEqual([
    'get /api/authors',
    'get /api/authors/{authorsId}/books',
    'get /api/authors/{id}',
    'get /api/authors/{id}/books/search',
    'get /api/authors/{id}/books/{bookId}',
    'get /api/authors/{id}/books/{bookId}/edit',
    'post /api/authors/{id}/books/{bookId}/checkout',
    'put /api/authors/{id}/books/{bookId}',
  ]);
  const { get, put } = document.paths['/api/authors/{id}/books/{bookId}'];
  expect(get.parameters[1]).toMatchObject({
    name: 'bookId',
    in: 'path',
    required: true,
    schema: { type: 'integer' },
  });
  expect(put.parameters.map(({ name }) => name)).toEqual(['id', 'bookId']);
  expect(put.requestBody.content['application/json'].schema.required).toEqual(['title']);
});

test('plain methods, when handlers, offered types, uploads and refusals are described', async () => {
  const document = await describeTree({
    index: expose('page.html', method({ args: ['q?'], summary: 'Home' })),
    save: secure(
      when('index', 'POST', { body: z.object({ photo: z.file() }), status: 201 }, () => {}),
      () => true,
    ),
    sayHello: method({ route: 'say hello', args: ['name'] }),
    raw: method({ methods: ['PUT'], consumes: 'image/png', status: 204 }),
  });
  expect(operationsOf(document)).toEqual(['post /', 'get /', 'put /raw', 'get /say%20hello/{name}']);
  const { get, post } = document.paths['/'];
  expect(get).toMatchObject({ summary: 'Home', parameters: [{ name: 'q', in: 'query', required: false }] });
  expect(Object.keys(get.responses[200].content)).toEqual(['text/html', 'application/json']);
  expect(Object.keys(post.requestBody.content)).toEqual(['multipart/form-data']);
  expect(Object.keys(post.responses)).toEqual(['201', '400', '401', '413', '415', 'default']);
  expect(document.paths['/raw'].put).toMatchObject({
    requestBody: { content: { 'image/png': { schema: { format: 'binary' } } } },
  });
  expect(document.paths['/raw'].put.responses[204]).toEqual({ description: 'No Content' });
});

test.each(Object.keys(LIBRARIES))('%s schemas are embedded', async (library) => {
  const { filter, form, shown } = LIBRARIES[library];
  const document = await describeTree({ go: method({ query: filter, body: form, returns: shown }) });
  const { post } = document.paths['/go'];
  expect(post.parameters.map(({ name, required }) => `${name} ${required}`).sort()).toEqual([
    'in-stock false',
    'page false',
    'tags false',
  ]);
  expect(post.requestBody.content['application/json'].schema.properties.count).toEqual({ type: 'number' });
  expect(post.responses[200].content['application/json'].schema.required).toContain('friends');
  expect(document['x-pecan-undescribed']).toEqual([]);
});

test('recursive and named schemas become components', async () => {
  const Tag = z.object({ name: z.string() }).meta({ id: 'Tag' });
  const Tree = z.object({
    tag: Tag,
    default: Tag,
    get children() {
      return z.array(Tree);
    },
  });
  const { components } = await describeTree({
    a: method({ returns: Tree }),
    b: method({ returns: z.array(Tag) }),
  });
  expect(Object.keys(components.schemas).sort()).toEqual(['Problem', 'Schema', 'Tag']);
  expect(components.schemas.Schema.properties).toMatchObject({
    default: { $ref: '#/components/schemas/Tag' },
    children: { items: { $ref: '#/components/schemas/Schema' } },
  });
});

test('what cannot be described is reported, and no code runs', async () => {
  const trap = () => expose(() => expect.fail('ran'));
  const document = await describeTree({
    users: { _lookup: trap(), _default: trap() },
    legacy: { _route: trap() },
    books: rest({ forgotten: method() }),
    bare: method({ body: v.object({}) }),
    purge: method({ methods: ['PURGE'] }),
  });
  expect(document['x-pecan-undescribed'].map(({ handler, path }) => `${handler} ${path}`).sort()).toEqual([
    'Controller._default /users',
    'Controller._lookup /users',
    'Controller._route /legacy',
    'Controller.bare /bare',
    'Controller.purge /purge',
    'RestController.forgotten undefined',
  ]);
});

test('an id is in the path though the getter serves only the collection', async () => {
  const byId = (...more) => method({ args: ['id', ...more] });
  const document = await describeTree({
    teams: rest({
      get: method(),
      post: byId(),
      put: byId('name'),
      delete: method({ args: ['slug'] }),
      edit: byId(),
    }),
    settings: rest({ get: method(), put: method({ args: ['theme'] }) }),
  });
  expect(operationsOf(document).sort()).toEqual([
    'delete /teams/{id}',
    'get /settings',
    'get /teams',
    'get /teams/{id}/edit',
    'post /teams',
    'put /settings',
    'put /teams/{id}',
  ]);
});

test("without strict, a child with no use for its parent's id is shown without one", async () => {
  const document = await describeTree(
    {
      users: rest({ getOne: method({}, (_id) => {}), search: rest({ getOne: method({}, (_words) => {}) }) }),
    },
    { strict: false },
  );
  expect(operationsOf(document)).toEqual(['get /users/{id}', 'get /users/search/{id}']);
});

test.each([
  { strict: true, byName: [] },
  { strict: false, byName: [{ name: 'format', in: 'query' }] },
])(
  'describe shows every operation behind _lookup and _route (strict: $strict)',
  async ({ strict, byName }) => {
    const never = () => expect.fail('ran');
    class Review extends RestController {
      @expose('json', { args: ['format?'] }) get() {}
      @secure(never) @expose('json') delete() {}
    }
    class Book extends RestController {
      reviews = { _lookup: expose({ describe: () => new Review() }, (_id, ..._rest) => never()) };
      @expose('json') get() {}
      @expose('json', { body: z.object({ title: z.string() }) }) put() {}
    }
    class Folder {
      @expose('json') index() {}
      @expose({ describe: () => new Folder() }) _lookup() {}
    }
    const document = await describeTree(
      {
        books: {
          _lookup: expose(
            { args: [{ isbn: z.string().length(13) }, '...rest'], describe: () => new Book() },
            () => never(),
          ),
        },
        legacy: { _route: expose({ describe: () => ({ ping: method() }) }, () => never()) },
        tenants: {
          _route: expose({ args: ['tenant'], describe: () => ({ ping: method() }) }, () => never()),
        },
        folders: new Folder(),
      },
      { strict },
    );
    expect(operationsOf(document).sort()).toEqual([
      'delete /books/{isbn}/reviews/{id}',
      'get /books/{isbn}',
      'get /books/{isbn}/reviews/{id}',
      'get /books/{isbn}/reviews/{reviewsId}/{format}',
      'get /folders/',
      'get /folders/{id}/',
      'get /legacy/ping',
      'get /tenants/{tenant}/ping',
      'put /books/{isbn}',
    ]);
    const { get, delete: remove } = document.paths['/books/{isbn}/reviews/{id}'];
    expect(get.parameters).toMatchObject([
      { name: 'isbn', in: 'path', schema: { minLength: 13 } },
      { name: 'id', in: 'path' },
      ...byName,
    ]);
    expect([401 in get.responses, 401 in remove.responses]).toEqual([false, true]);
    expect(document['x-pecan-undescribed']).toMatchObject([
      { handler: expect.stringMatching(/Folder._lookup/), path: '/folders/{id}' },
    ]);
  },
);

test('authorization in a headers schema is a listed gap, and no parameter', async () => {
  const headers = z.object({ authorization: z.string(), 'x-version': z.int() });
  const document = await describeTree({ books: expose('json', { methods: ['GET'], headers }, () => {}) });
  expect(document.paths['/books'].get.parameters.map(({ name }) => name)).toEqual(['x-version']);
  expect(document['x-pecan-undescribed'].map(({ reason }) => reason)).toContainEqual(
    expect.stringMatching(/authorization.*identity/),
  );
});
