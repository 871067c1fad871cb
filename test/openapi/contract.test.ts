import { toStandardJsonSchema } from '@valibot/to-json-schema';
import { scope, type } from 'arktype';
import { abort, expose, identity, secure, unlocked } from 'express-pecan';
import * as v from 'valibot';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { captureReports, serveTree } from '../support/http.js';
import { answerChecker, describeTree } from '../support/openapi.js';

const method = (options = {}, fn = () => {}) => expose('json', options, fn);
const ref = (name) => ({ $ref: `#/components/schemas/${name}` });
const resultOf = ({ responses }) => responses[200].content['application/json'].schema;
const bodyOf = ({ requestBody }) => requestBody.content['application/json'].schema;

const Author = z.object({ name: z.string() }).meta({ id: 'Author' });
const Book = z
  .object({
    author: Author,
    get sequel() {
      return Book.optional();
    },
  })
  .meta({ id: 'Book' });
const vAuthor = v.pipe(v.object({ name: v.string() }), v.metadata({ id: 'Author' }));
const vBook = v.pipe(
  v.object({ author: vAuthor, sequel: v.optional(v.lazy(() => vBook)) }),
  v.metadata({ id: 'Book' }),
);
const arkBook = scope({ Book: { 'sequel?': 'Book' } }).export().Book;

test.each([
  ['Zod', [Book, z.array(Book), z.object({ items: z.array(Book), by: Author })], ['Author']],
  [
    'Valibot',
    [vBook, v.array(vBook), v.object({ items: v.array(vBook), by: vAuthor })].map((schema) =>
      toStandardJsonSchema(schema),
    ),
    ['Author'],
  ],
  ['ArkType', [arkBook, arkBook.array(), type({ items: arkBook.array() })], []],
])(
  'a schema that %s names is one component, wherever it is used',
  async (_library, [one, list, page], others) => {
    const { components, paths } = await describeTree({
      one: method({ body: one, returns: one }),
      list: method({ returns: list }),
      page: method({ returns: page }),
    });
    expect(Object.keys(components.schemas).sort()).toEqual([...others, 'Book', 'Problem']);
    expect([
      bodyOf(paths['/one'].post),
      resultOf(paths['/list'].get).items,
      resultOf(paths['/page'].get).properties.items.items,
    ]).toEqual(Array(3).fill(ref('Book')));
  },
);

test('its input has a name of its own only where both sides are used and differ', async () => {
  const Note = z.object({ by: Author, text: z.string().default('') }).meta({ id: 'Note' });
  const Folder = z.object({ notes: z.array(Note) }).meta({ id: 'Folder' });
  const { components, paths } = await describeTree({
    save: method({ body: Folder }),
    show: method({ returns: Folder }),
  });
  expect(Object.keys(components.schemas).sort()).toEqual([
    'Author',
    'Folder',
    'FolderInput',
    'Note',
    'NoteInput',
    'Problem',
  ]);
  expect([bodyOf(paths['/save'].post), components.schemas.FolderInput.properties.notes.items]).toEqual([
    ref('FolderInput'),
    ref('NoteInput'),
  ]);
  expect(
    Object.keys((await describeTree({ save: method({ body: Note }) })).components.schemas).sort(),
  ).toEqual(['Author', 'Note', 'Problem']);
});

test.each([
  z.object({ file: z.file().meta({ id: 'Photo' }) }).meta({ id: 'Form' }),
  z.object({ file: z.array(z.instanceof(File)).optional() }),
  toStandardJsonSchema(v.object({ file: v.pipe(v.file(), v.maxSize(5)) })),
  toStandardJsonSchema(v.object({ file: v.instance(File) })),
  type({ file: type('File').narrow(({ size }) => size < 5) }),
])('a body with a file is multipart (%#)', async (body) => {
  const document = await describeTree({ go: method({ body }) });
  expect(Object.keys(document.paths['/go'].post.requestBody.content)).toEqual(['multipart/form-data']);
  expect(JSON.stringify(document)).toContain('"format":"binary"');
  expect(JSON.stringify(document).match(/x-pecan-\w+/g)).toEqual(['x-pecan-undescribed']);
});

test('parameters are listed through intersections and unions, and headers too', async () => {
  const by = z.union([z.object({ by: z.literal('a'), author: Author }), z.object({ by: z.literal('b') })]);
  const query = z.object({ page: z.int() }).meta({ id: 'Paging' }).and(by);
  const document = await describeTree({
    go: method({ query, headers: z.object({ 'x-v': z.string().optional() }) }),
  });
  expect(document.paths['/go'].get.parameters).toMatchObject([
    { name: 'page', in: 'query', required: true, schema: { type: 'integer' } },
    { name: 'by', required: true, schema: { anyOf: [{ const: 'a' }, { const: 'b' }] } },
    { name: 'author', required: false, style: 'deepObject', schema: ref('Author') },
    { name: 'x-v', in: 'header', required: false },
  ]);
  expect(document['x-pecan-undescribed']).toEqual([]);
});

test('an identity gives its scheme to what it guards', async () => {
  const bearer = { type: 'http', scheme: 'bearer' };
  const key = { type: 'apiKey', in: 'header', name: 'X-Key' };
  const user = identity(() => {}, { name: 'token', scheme: bearer });
  const other = identity(() => {}, { name: 'token', scheme: key });
  const admin = { checkPermissions: user, mine: method(), login: unlocked(method()) };
  const document = await describeTree(
    { admin, both: secure({ go: secure(method(), other) }, user) },
    { securitySchemes: { mtls: { type: 'mutualTLS' } } },
  );
  expect(document.components.securitySchemes).toEqual({
    mtls: { type: 'mutualTLS' },
    token: bearer,
    token2: key,
  });
  expect(
    ['/admin/mine', '/admin/login', '/both/go'].map((path) => document.paths[path].get.security),
  ).toEqual([[{ token: [] }], undefined, [{ token: [], token2: [] }]]);
});

test("openapi is merged over the operation, or leaves it out, and the document's options are kept", async () => {
  const openapi = {
    operationId: 'Controller_first',
    tags: ['Books'],
    deprecated: true,
    parameters: [{ name: 'id', description: 'Which' }],
    responses: {
      200: { description: 'The book', content: { 'application/json': { schema: { title: 'One' } } } },
      404: { description: 'Sold' },
    },
  };
  const options = { info: { description: 'Books' }, servers: [{ url: '/' }], tags: [{ name: 'Books' }] };
  const document = await describeTree(
    {
      first: method(),
      second: method({ args: ['id'], returns: Author, openapi }),
      hidden: method({ openapi: false }),
      old: { _lookup: expose({ openapi: false, describe: () => ({ index: method() }) }, () => {}) },
      _default: method({ openapi: false }),
    },
    options,
  );
  expect(document).toMatchObject({
    ...options,
    info: { title: 'Test', description: 'Books' },
    'x-pecan-undescribed': [],
  });
  expect(Object.values(document.paths).map(({ get }) => get.operationId)).toEqual([
    'Controller_first_2',
    'Controller_first',
  ]);
  const { get } = document.paths['/second/{id}'];
  expect(get).toMatchObject(openapi);
  expect([get.parameters[0].in, resultOf(get)]).toEqual(['path', { ...ref('Author'), title: 'One' }]);
});

test.each([
  ['a named object', z.object({ field: z.string() }).meta({ id: 'Clash' }), { field: 'title' }],
  ['a closed one', z.strictObject({ field: z.string() }).meta({ id: 'Clash' }), { field: 'title' }],
  ['a record', z.record(z.string(), z.int()), { left: 1 }],
  [
    'one that replaces a member',
    z.object({ errors: z.object({ title: z.string() }) }),
    { errors: { title: 'Taken' } },
  ],
])('declared errors describe the real answers: %s', async (_name, schema, data) => {
  const errors = { 400: schema, 404: 'No such book', 409: schema };
  const root = {
    go: method({ query: z.object({ status: z.int() }), errors }, ({ status }) =>
      abort(status, 'No', errors[status] === schema ? { data } : {}),
    ),
  };
  const [document, app] = [await describeTree(root), await serveTree(root)];
  const check = answerChecker(document, '/go', 'get');
  for (const status of ['x', 400, 404, 409, 503])
    expect(check(await app.get(`/go?status=${status}`))).toEqual([]);
  expect(document.paths['/go'].get.responses[404].description).toBe('No such book');
  expect(check({ status: 409, type: 'application/problem+json', body: data })).not.toEqual([]);
});

test("problems describes an API's own format, and only a method with pages has error pages", async () => {
  const problems = {
    invalidStatus: 422,
    format: ({ title }) => ({ why: title }),
    schema: z.object({ why: z.string() }),
  };
  const root = {
    go: method({ body: Author, errors: { 409: Author } }, () => abort(409)),
    page: expose('page.html', () => {}),
  };
  const [document, app] = [await describeTree(root, { problems }), await serveTree(root, { problems })];
  const check = answerChecker(document, '/go', 'post');
  for (const body of ['{', '{}', '{"name":""}'])
    expect(check(await app.post('/go').type('json').send(body))).toEqual([]);
  expect(Object.keys(document.paths['/go'].post.responses)).toContain('422');
  expect(Object.values(document.components.responses).map(({ content }) => Object.keys(content))).toEqual([
    ['application/json'],
    ['application/json', 'text/html'],
  ]);
  expect(
    (await describeTree(root, { problems: { format: problems.format } }))['x-pecan-undescribed'],
  ).toMatchObject([{ handler: 'problems.format' }]);
});

test.each([
  ['an intersection', Author.and(z.object({ id: z.bigint() })), { name: 'Ann', id: 1n }],
  ['nothing', Author.optional(), undefined],
  ["Valibot's transform", toStandardJsonSchema(v.pipe(v.string(), v.transform(Number))), '1'],
])('the document holds for %s', async (_name, returns, result) => {
  const root = { go: method({ returns }, () => result) };
  const answer = await (await serveTree(root)).get('/go').expect(({ ok }) => expect(ok).toBe(true));
  expect(answerChecker(await describeTree(root), '/go', 'get')(answer)).toEqual([]);
});

test('merging keeps what a reference stood for, and names are made legal', async () => {
  const returns = z.object({
    by: Author,
    code: z.object({}).meta({ id: '2FA' }),
    all: z.object({}).meta({ id: 'Page<Bücher>' }),
  });
  const responses = {
    200: { content: { 'application/json': { schema: { properties: { by: { description: 'Who' } } } } } },
    406: {
      headers: { Vary: { schema: {} } },
      content: { 'application/problem+json': { schema: { title: 'Mine' } } },
    },
  };
  const { paths, components } = await describeTree({ go: method({ returns, openapi: { responses } }) });
  expect(resultOf(paths['/go'].get).properties).toEqual({
    by: { ...ref('Author'), description: 'Who' },
    code: ref('2FA'),
    all: ref('Page_Bucher'),
  });
  expect(paths['/go'].get.responses[406].content['application/problem+json'].schema).toEqual({
    ...ref('Problem'),
    title: 'Mine',
  });
  expect(JSON.stringify(components)).not.toContain('Mine');
});

test.each([
  ['a refusal with no declared type', expose({ returns: Author }, () => abort(409))],
  ['text with no declared type', expose({ returns: z.string() }, () => 'text')],
  ['text where JSON may be', expose({ returns: z.union([z.string(), Author]) }, () => 'text')],
  ['JSON where text may be', expose({ returns: z.union([z.string(), Author]) }, () => ({ name: 'Ann' }))],
  ['an object with no schema', expose(() => ({ any: 1 }))],
  ['nothing for z.void()', method({ returns: z.void() })],
  ['nothing for z.unknown()', method({ returns: z.unknown() })],
  ['an unexpected 500 beside a declared one', method({ errors: { 500: Author } }, () => JSON.parse('!'))],
])('%s is valid by the document', async (_title, answer) => {
  captureReports();
  const problems = { unexpected: true };
  const check = answerChecker(await describeTree({ answer }, { problems }), '/answer', 'get');
  const { status, type, body, text } = await (await serveTree({ answer }, { problems })).get('/answer');
  expect(check({ status, type, body: type.endsWith('json') ? body : text })).toEqual([]);
});
