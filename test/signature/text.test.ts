import { toStandardJsonSchema } from '@valibot/to-json-schema';
import { type } from 'arktype';
import { expose, uploads } from 'express-pecan';
import * as v from 'valibot';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { raw, serveTree } from '../support/http.js';
import { MULTIPART, multipart } from '../support/multipart.js';

const JSON_FILE = { file: '; filename="blob"', header: 'Content-Type: application/json' };
const UUID = '123e4567-e89b-42d3-a456-426614174000';
const DAY = new Date('2030-01-31T00:00:00Z');

/** Each way to send gives the method's last argument, or the problems. */
async function clientOf(options) {
  let received;
  const go = expose('json', options, (...args) => {
    received = args.at(-1);
  });
  const app = await serveTree({ go }, { use: [uploads()] });
  const outcome = async (request) => {
    const { status, body } = await request;
    return status === 204
      ? received
      : (body.errors?.map(({ path, message }) => `${path.join('.')}: ${message}`) ??
          `${status} ${body.detail}`);
  };
  return {
    app,
    outcome,
    get: (rest) => outcome(app.get(`/go${rest}`)),
    form: (text) => outcome(app.post('/go').type('form').send(text)),
    json: (value) => outcome(app.post('/go').send(value)),
    async parts(...parts) {
      const body = multipart(
        ...parts.map(([name, content, { file = '', header } = {}]) => [
          `name="${name}"${file}`,
          content,
          header,
        ]),
      );
      const headers = { 'Content-Type': MULTIPART };
      const { status, text } = await raw(app, '/go', { method: 'POST', headers, body });
      return outcome({ status, body: text && JSON.parse(text) });
    },
  };
}
const byQuery = async (fields, text) => (await clientOf({ query: z.object(fields) })).get(`?${text}`);

describe("a schema's own preprocessing", () => {
  const split = (text) => text.split(',');
  const blankless = (value) => (value === '' ? undefined : value);

  test.each([
    [z.preprocess((text) => text === 'true', z.boolean()), 'true', true],
    [z.preprocess((text) => text === 'true', z.boolean()).optional(), 'on', false],
    [z.preprocess(split, z.array(z.string())), 'a,b', ['a', 'b']],
    [z.preprocess(split, z.array(z.coerce.number())), '1,2', [1, 2]],
    [z.preprocess(JSON.parse, z.object({ n: z.int() }).meta({ id: 'Inner' })), '{"n":1}', { n: 1 }],
    [z.preprocess((text) => Number(text.replace(',', '.')), z.number()), '7', 7],
    [z.preprocess(blankless, z.number().optional()), '7', 7],
    [z.preprocess((n) => n.toFixed(0) * 1, z.number()), '7.2', 7],
  ])('gets the text, unless it leaves the converting to us: %#', async (schema, text, expected) => {
    expect(await byQuery({ a: schema, n: z.int() }, `a=${text}&n=1`)).toEqual({ a: expected, n: 1 });
    expect(await (await clientOf({ path: 'go', args: [{ a: schema }] })).get(`?a=${text}`)).toEqual(expected);
  });

  test('is told of a bad value, and not of a type', async () => {
    const fields = {
      a: z.preprocess(split, z.array(z.enum(['x']))),
      b: z.preprocess(blankless, z.number().min(5)),
    };
    expect(await byQuery(fields, 'a=x,y&b=3')).toEqual([
      expect.stringMatching(/^a.1: /),
      expect.stringMatching(/^b: Too small/),
    ]);
  });

  test('may change a whole group in place', async () => {
    const query = z.preprocess(
      (sent) => Object.assign(sent, { name: `${sent.name}!` }),
      z.object({ name: z.string(), n: z.int() }),
    );
    expect(await (await clientOf({ query })).get('?name=a&n=1')).toEqual({ name: 'a!', n: 1 });
  });
});

const vInt = v.pipe(v.number(), v.integer());
const described = (schemas) =>
  Object.fromEntries(Object.entries(schemas).map(([name, schema]) => [name, toStandardJsonSchema(schema)]));

describe.each(
  Object.entries({
    Zod: {
      natives: z.object({ at: z.date(), id: z.bigint() }),
      big: z.bigint(),
      id: z.union([z.uuid(), z.int()]),
      pet: z.discriminatedUnion('kind', [
        z.object({ kind: z.literal('cat'), tag: z.int(), indoor: z.boolean() }),
        z.object({ kind: z.literal('dog'), tag: z.string() }),
      ]),
      untagged: z.union([z.object({ a: z.string(), on: z.boolean() }), z.object({ b: z.int().optional() })]),
      blanks: z.object({
        at: z.date().nullable(),
        day: z.iso.date().nullable(),
        mail: z.email().nullable(),
        note: z.string().nullable(),
      }),
      groups: z.object({
        colors: z.array(z.string()),
        address: z.object({ city: z.string() }),
        lines: z.array(z.object({ n: z.int() })),
      }),
      price: z.object({ price: z.number() }),
    },
    Valibot: described({
      natives: v.object({ at: v.date(), id: v.bigint() }),
      big: v.bigint(),
      id: v.union([v.pipe(v.string(), v.uuid()), vInt]),
      pet: v.variant('kind', [
        v.object({ kind: v.literal('cat'), tag: vInt, indoor: v.boolean() }),
        v.object({ kind: v.literal('dog'), tag: v.string() }),
      ]),
      untagged: v.union([v.object({ a: v.string(), on: v.boolean() }), v.object({ b: v.optional(vInt) })]),
      blanks: v.object({
        at: v.nullable(v.date()),
        day: v.nullable(v.pipe(v.string(), v.isoDate())),
        mail: v.nullable(v.pipe(v.string(), v.email())),
        note: v.nullable(v.string()),
      }),
      groups: v.object({
        colors: v.array(v.string()),
        address: v.object({ city: v.string() }),
        lines: v.array(v.object({ n: vInt })),
      }),
      price: v.object({ price: v.number() }),
    }),
    ArkType: {
      natives: type({ at: 'Date', id: 'bigint' }),
      big: type('bigint'),
      id: type('string.uuid | number.integer'),
      pet: type({ kind: "'cat'", tag: 'number.integer', indoor: 'boolean' }).or({
        kind: "'dog'",
        tag: 'string',
      }),
      untagged: type({ a: 'string', on: 'boolean' }).or({ 'b?': 'number.integer' }),
      blanks: type({
        at: 'Date | null',
        day: 'string.date.iso | null',
        mail: 'string.email | null',
        note: 'string | null',
      }),
      groups: type({
        colors: 'string[]',
        address: { city: 'string' },
        lines: type({ n: 'number.integer' }).array(),
      }),
      price: type({ price: 'number' }),
    },
  }),
)('%s', (_library, schemas) => {
  test('a Date and a bigint are read from text and from JSON', async () => {
    const { form, json } = await clientOf({ body: schemas.natives });
    const id = 9007199254740993n;
    expect(await form(`at=2030-01-31&id=${id}`)).toEqual({ at: DAY, id });
    expect(await form('at=2030-01-31T00:00+&id=1')).toEqual({ at: DAY, id: 1n });
    expect(await json({ at: '2030-01-31T02:00:00+02:00', id: `${id}` })).toEqual({ at: DAY, id });
    expect(await json({ at: DAY, id: 7 })).toEqual({ at: DAY, id: 7n });
    expect(await json({ at: 'May 1', id: 2 ** 53 })).toHaveLength(2);
    expect(await form('at=2030-02-30&id=1.5')).toEqual([
      expect.stringMatching(/^at: Write a real date/),
      expect.stringMatching(/^id: Write a whole number/),
    ]);
    expect(await (await clientOf({ args: [{ id: schemas.big }] })).get(`/${id}`)).toBe(id);
  });

  test('a value is converted by the branch that fits', async () => {
    const { get } = await clientOf({ args: [{ id: schemas.id }] });
    expect([await get('/10'), await get(`/${UUID}`)]).toEqual([10, UUID]);
    const { form } = await clientOf({ body: schemas.pet });
    expect(await form('kind=cat&tag=007')).toEqual({ kind: 'cat', tag: 7, indoor: false });
    expect(await form('kind=dog&tag=007')).toEqual({ kind: 'dog', tag: '007' });
    expect(await form('kind=cat&tag=x')).toEqual([expect.stringMatching(/^tag: /)]);
    expect(await (await clientOf({ body: schemas.untagged })).form('a=1')).toEqual({ a: '1', on: false });
  });

  test('a blank is null where text could not be blank, and a date may have spaces around it', async () => {
    const { form } = await clientOf({ body: schemas.blanks });
    expect(await form('at=&day=&mail=&note=')).toEqual({ at: null, day: null, mail: null, note: '' });
    expect(await form('at=2030-01-31+&day=+2030-01-31+&note=2030-01-31+')).toEqual({
      at: DAY,
      day: '2030-01-31',
      mail: null,
      note: '2030-01-31 ',
    });
  });

  const groups = { colors: ['red', 'blue'], address: { city: 'Tromsø' }, lines: [{ n: 1 }, { n: 2 }] };

  test('dots and dashes are read like brackets', async () => {
    const { form } = await clientOf({ body: schemas.groups });
    expect(
      await form('colors-0=red&colors-1=blue&address.city=Troms%C3%B8&lines-0.n=1&lines[1].n=2'),
    ).toEqual(groups);
    expect(
      await form('colors.1=blue&colors.0=red&address[city]=Troms%C3%B8&lines.0.n=1&lines-1[n]=2'),
    ).toEqual(groups);
  });

  test.each([
    ['labelled', { header: JSON_FILE.header }],
    ['sent as a file', JSON_FILE],
  ])('a part of JSON is read, %s', async (_how, more) => {
    const { parts } = await clientOf({ body: schemas.groups });
    const part = (name, value) => [name, JSON.stringify(value), more];
    expect(await parts(...Object.entries(groups).map(([name, value]) => part(name, value)))).toEqual(groups);
    expect(
      await parts(part('address', groups.address), ...groups.lines.map((line) => part('lines', line))),
    ).toEqual({ ...groups, colors: [] });
    expect(await parts(part('address', { city: 1 }))).toEqual([expect.stringMatching(/^address.city: /)]);
    expect(await parts(['address', '{"city":', more])).toMatch(
      /^400 A JSON part of the form is not valid JSON/,
    );
  });

  test('unlabelled JSON is read for a group, but not for a list of texts', async () => {
    const { parts } = await clientOf({ body: schemas.groups });
    expect(await parts(['address', '{"city":"Oslo"}'], ['colors', '["red"]'])).toEqual({
      address: { city: 'Oslo' },
      colors: ['["red"]'],
      lines: [],
    });
  });

  test.each(['1,000', '7,25', '1 000', '$5'])("'%s' is told how to write a number", async (text) => {
    const { form } = await clientOf({ body: schemas.price });
    expect(await form(`price=${encodeURIComponent(text)}`)).toEqual([
      expect.stringMatching(/^price: Write the number .* 1000 or 7.25$/),
    ]);
  });
});

test("the application's own message is kept", async () => {
  expect(await byQuery({ n: z.number('Ein Preis, bitte') }, 'n=7,25')).toEqual(['n: Ein Preis, bitte']);
});

test('a blank is missing for a schema that coerces', async () => {
  const fields = { id: z.coerce.bigint(), at: z.coerce.date() };
  expect(await byQuery(fields, 'id=&at=')).toHaveLength(2);
  expect(await byQuery(fields, 'id=0x10&at=2030-01-31+')).toEqual({ id: 16n, at: DAY });
});

test('text that a branch takes stays text', async () => {
  const fields = {
    a: z.union([z.number(), z.string()]),
    b: z.union([z.date(), z.string()]),
    c: z.union([z.literal('all'), z.array(z.int())]),
  };
  expect(await byQuery(fields, 'a=007&b=2030-01-31&c=all')).toEqual({ a: '007', b: '2030-01-31', c: 'all' });
});

test('a dot or a dash is part of the name where the schema has no such group', async () => {
  const fields = {
    'a.b': z.string(),
    a: z.object({ b: z.string() }).optional(),
    'n-1': z.int(),
    hosts: z.record(z.string(), z.int()),
  };
  expect(await byQuery(fields, 'a.b=x&n-1=1&hosts.example.org=2')).toEqual({
    'a.b': 'x',
    'n-1': 1,
    hosts: { 'example.org': 2 },
  });
  const { get } = await clientOf({ path: 'go', args: [{ ids: z.array(z.int()) }] });
  expect(await get('?ids-1=2&ids-0=1&ids2=3')).toEqual([1, 2]);
});

test('an intersection is converted by all of its parts', async () => {
  const query = z
    .object({ page: z.int() })
    .meta({ id: 'Paging' })
    .and(z.object({ on: z.boolean() }));
  expect(await (await clientOf({ body: query })).form('page=2')).toEqual({ page: 2, on: false });
});

test('a list of itself is refused, and does not overflow the stack', async () => {
  const Lists = z.lazy(() => z.array(Lists));
  expect(await byQuery({ a: Lists }, 'a=1')).toEqual([expect.stringMatching(/expected array/)]);
});

test('a text part in UTF-16 is read by its mark, and other bytes are refused', async () => {
  const { parts } = await clientOf({ body: z.object({ city: z.string() }) });
  const wide = Buffer.from('\ufeffTromsø 😀', 'utf16le');
  expect(await parts(['city', wide])).toEqual({ city: 'Tromsø 😀' });
  expect(await parts(['city', Buffer.from(wide).swap16()])).toEqual({ city: 'Tromsø 😀' });
  expect(
    await parts(['empty', ''], ['city', 'Tromsø', { header: 'Content-Type: text/plain; charset=utf-8' }]),
  ).toEqual({ city: 'Tromsø' });
  expect(await parts(['city', Buffer.from('Tromsø', 'latin1')])).toMatch(
    /^400 The part "city" is not valid UTF-8/,
  );
});

test('a JSON file stays a file where one is asked for', async () => {
  const { parts } = await clientOf({ body: z.object({ one: z.file(), all: z.array(z.instanceof(File)) }) });
  const file = (name) => [name, '{}', JSON_FILE];
  expect(await parts(file('one'), file('all'))).toEqual({ one: expect.any(File), all: [expect.any(File)] });
});

test.each([
  [z.union([z.object({ a: z.email() }), z.object({ anonymous: z.boolean() })])],
  [z.union([z.object({ a: z.enum(['x']) }), z.object({ ids: z.array(z.int()) })])],
])('a bad form does not pass for a branch that needs nothing (%#)', async (body) => {
  expect(await (await clientOf({ body })).form('a=typo&_csrf=1')).toEqual([expect.any(String)]);
});

const trim = (value) => (typeof value === 'string' ? value.trim() : value);
test.each([
  [z.preprocess(trim, z.coerce.boolean()), 'a=false+', { a: false }],
  [z.preprocess(trim, z.coerce.number()), 'a=', [expect.any(String)]],
  [z.preprocess((text) => String(text).replace('.', ''), z.coerce.number()), 'a=1.000', { a: 1000 }],
  [
    z.preprocess(trim, z.object({ q: z.string().default('d'), n: z.preprocess(trim, z.number()) })),
    'a[q]=&a[n]=5',
    { a: { q: 'd', n: 5 } },
  ],
  [z.union([z.preprocess((text) => text === 'yes', z.literal(true)), z.number()]), 'a=5', { a: 5 }],
  [z.array(z.string()), 'a=x&a.op=or', { a: ['x'] }],
  [
    z
      .string()
      .regex(/^[a-f\d]{3}$/i)
      .or(z.number()),
    'a=1E3',
    { a: '1E3' },
  ],
  [z.string().trim().max(3).or(z.number()), 'a=007+', { a: '007' }],
])('a schema that has its own way with text keeps it (%#)', async (a, text, expected) => {
  expect(await byQuery({ a }, text)).toEqual(expected);
});

test.each([
  z.object({ a: z.object({ name: z.string(), size: z.number() }) }),
  type({ a: type('object').narrow((value) => value instanceof Blob) }),
  toStandardJsonSchema(
    v.object({
      a: v.pipe(
        v.array(v.unknown()),
        v.transform(([first]) => first),
      ),
    }),
  ),
])('a JSON file stays a file for a schema that could mean one (%#)', async (body) => {
  expect(await (await clientOf({ body })).parts(['a', '{}', JSON_FILE])).toMatchObject({ a: { size: 2 } });
});
