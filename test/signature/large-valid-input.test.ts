// Only a schema's own library says whether input is valid, however large the input is.
import { toStandardJsonSchema } from '@valibot/to-json-schema';
import { type } from 'arktype';
import { expose, uploads } from 'express-pecan';
import * as v from 'valibot';
import { describe, expect, test } from 'vitest';
import * as yup from 'yup';
import { z } from 'zod';
import { z as z3 } from 'zod3';
import { serveTree } from '../support/http.js';

const TOO_LARGE = /too large for its problems/;
const times = (count, make) => Array.from({ length: count }, (_, at) => make(at));
const withDefaults = ({ defaults, rows }) => ({ rows: rows.map((row) => ({ ...defaults, ...row })) });

function serve(body, options = {}) {
  const root = { save: expose('json', { body }, (value) => value) };
  return serveTree(root, { strict: true, use: [uploads()], ...options });
}

async function post(body, value) {
  const app = await serve(body);
  return app.post('/save').send(value);
}

const zodRow = z.object({ id: z.int(), unit: z.string(), tax: z.number() });
const zod3Row = z3.object({ id: z3.number(), unit: z3.string(), tax: z3.number() });
const valibotRow = v.object({ id: v.number(), unit: v.string(), tax: v.number() });
const yupRow = yup.object({ id: yup.number(), unit: yup.string().required(), tax: yup.number().required() });

describe.each([
  ['Zod', z.preprocess(withDefaults, z.object({ rows: z.array(zodRow) }))],
  ['Zod 3', z3.preprocess(withDefaults, z3.object({ rows: z3.array(zod3Row) }))],
  ['Valibot', v.pipe(v.any(), v.transform(withDefaults), v.object({ rows: v.array(valibotRow) }))],
  [
    'ArkType',
    type('object').pipe(withDefaults, type({ rows: type({ unit: 'string', tax: 'number' }).array() })),
  ],
  ['Yup', yup.object({ rows: yup.array(yupRow) }).transform(withDefaults)],
])('rows that %s fills from the defaults beside them', (_library, schema) => {
  const rows = times(12_000, (id) => ({ id }));

  test('are accepted', async () => {
    const sent = { defaults: { unit: 'kg', tax: 7 }, rows };
    const { status, body } = await post(schema, sent);
    expect(status).toBe(200);
    expect(body).toEqual(withDefaults(sent));
  });

  test('get one problem if the defaults are missing', async () => {
    const { body } = await post(schema, { defaults: {}, rows });
    expect(body.errors).toHaveLength(1);
    expect(body.detail).toMatch(TOO_LARGE);
  });
});

test('a transform runs once for each item of a large list', async () => {
  let calls = 0;
  const schema = z.array(z.int().transform(() => ++calls));
  await post(schema, Array(20_000).fill(0));
  expect(calls).toBe(20_000);
});

describe('problems that the schema itself forgives refuse nothing', () => {
  const words = times(30_000, (at) => `w${at}`);
  const numbers = v.array(v.number());

  test.each([
    ['a union in Zod', z.union([z.array(z.int()), z.array(z.string().toUpperCase())])],
    ['a fallback in Zod', z.array(z.int()).catch([])],
    ['a fallback for each item in Zod', z.array(z.int().catch(0))],
    ['a union in Valibot', toStandardJsonSchema(v.union([numbers, v.array(v.string())]))],
    ['a fallback in Valibot', toStandardJsonSchema(v.fallback(numbers, []))],
    [
      'a fallback around a pipe in Valibot',
      toStandardJsonSchema(v.fallback(v.pipe(numbers, v.minLength(1)), [])),
    ],
    ['a union in ArkType', type('number[] | string[]')],
  ])('%s', async (_what, schema) => {
    const { value } = await schema['~standard'].validate(words);
    const { body } = await post(schema, words);
    expect(body).toEqual(value);
  });

  test('keys that only the other side of an intersection accepts', async () => {
    const schema = z.intersection(
      z.record(z.string().startsWith('w'), z.int()),
      z.record(z.string().startsWith('x'), z.int()),
    );
    const sent = Object.fromEntries([...words, 'x'].map((word) => [word, 1]));
    const good = await post(schema, sent);
    const bad = await post(schema, { ...sent, x: 'one' });
    expect(good.status).toBe(schema.safeParse(sent).success ? 200 : 400);
    expect(bad.status).toBe(400);
  });
});

describe('large invalid input', () => {
  test('is still refused for one bad item after many forgiven problems', async () => {
    const schema = z.array(z.union([z.int(), z.string()]));
    const { body } = await post(schema, [...Array(30_000).fill('a'), null, 'a']);
    expect(body.detail).toContain('30000: ');
  });

  test('never shows a rule for the whole list the items that were skipped', async () => {
    const schema = z.array(z.string().min(2)).refine((words) => words.every((word) => word.trim()));
    const { status } = await post(schema, [...Array(30_000).fill('a'), null]);
    expect(status).toBe(400);
  });

  test('gets one problem from an async refinement', async () => {
    const schema = z.object({ ids: z.array(z.int().refine(async (id) => id > 0)) });
    const { body } = await post(schema, { ids: Array(150_000).fill(0) });
    expect(body.detail).toMatch(TOO_LARGE);
  });

  test('is not read to its end, in a recursive schema too', async () => {
    let calls = 0;
    const tree = z.lazy(() => z.object({ n: z.int().refine(() => ++calls < 0), parts: z.array(tree) }));
    const parts = Array(50_000).fill({ n: 1, parts: [] });
    await post(tree, { n: 1, parts: [{ n: 1, parts }] });
    expect(calls).toBeLessThan(11_000);
  });

  test('gets one problem from a wrapped Valibot pipe', async () => {
    const schema = toStandardJsonSchema(v.pipe(v.array(v.number()), v.minLength(1)));
    const { body } = await post(schema, Array(30_000).fill('a'));
    expect(body.detail).toMatch(TOO_LARGE);
  });

  test("leaves the application's own use of the schema as it was", async () => {
    const schema = z.array(z.int());
    const words = Array(30_000).fill('a');
    await post(schema, words);
    expect(schema.safeParse(words).error.issues).toHaveLength(30_000);
  });
});

describe('JSON in the fields of a form', () => {
  const data = { words: Array(60_000).fill('1234567') };
  const text = JSON.stringify(data);
  const Words = z.object({ words: z.array(z.string()) });
  const Either = z.union([
    z.object({ data: z.object({ count: z.int() }), n: z.int() }),
    z.object({ data: Words, n: z.boolean() }),
  ]);

  test('counts once, though each branch of a union reads it', async () => {
    const app = await serve(Either);
    await app.post('/save').field('data', text).field('n', '1').expect(200, { data, n: true });
    await app.post('/save').type('form').send({ data: text, n: '1' }).expect(200, { data, n: true });
  });

  test('counts once as a file too', async () => {
    const app = await serve(Either);
    const sending = app.post('/save').attach('data', Buffer.from(text), 'data.json').field('n', '1');
    await sending.expect(200, { data, n: true });
  });

  test('counts for each multipart field, even if their texts are equal', async () => {
    const app = await serve(z.object({ a: Words, b: Words }));
    await app.post('/save').field('a', text).field('b', text).expect(413);
  });

  test('has no limit but bodyLimit in a URL-encoded form', async () => {
    const app = await serve(z.object({ a: Words, b: Words }), { bodyLimit: 4_000_000 });
    await app.post('/save').type('form').send({ a: text, b: text }).expect(200);
  });
});

describe('failures that a union or a fallback forgives do not count', () => {
  const many = (row) => Array(10_500).fill(row);
  const ZodId = z.union([z.string(), z.number()]);
  const ValibotId = v.union([v.string(), v.object({ n: v.string() }), v.object({ n: v.number() })]);
  const atLeastFive = v.object({ k: v.literal(1), a: v.pipe(v.number(), v.minValue(5)) });
  const Variant = v.variant('k', [atLeastFive, v.object({ k: v.literal(1), a: v.number() })]);
  const ZodPair = z.object({ p: z.string(), q: z.number() });
  const ValibotPair = v.object({ p: v.string(), q: v.string() });
  const KeptRow = v.fallback(ValibotPair, ({ value }) => value);
  const Counted = ZodPair.catch(({ issues }) => issues.length);
  const EitherA = z.union([z.strictObject({ a: z.number() }), z.object({ a: z.number().min(5) })]);

  test.each([
    ['two bad rows in Zod', z.array(ZodId), [true, ...many(1), true]],
    ['two bad rows in Valibot', v.array(ValibotId), [true, ...many({ n: 1 }), true]],
    [
      'an intersection',
      z.array(z.object({ id: ZodId }).and(EitherA)),
      [...many({ id: 1, a: 9 }), { id: 1, a: 1 }],
    ],
    ['a catch that reads its issues', z.array(ZodPair.catch(({ issues }) => issues.length)), many({})],
    [
      'a fallback that keeps its row',
      v.array(v.fallback(ValibotPair, ({ value }) => value)),
      many({ p: 1, q: 'a' }),
    ],
    ['a union of lists', v.union([v.array(v.string()), v.array(KeptRow)]), many({ p: 1, q: 'a' })],
    ['a lazy list', v.lazy(() => v.array(KeptRow)), many({ p: 1, q: 'a' })],
    ['an async check', z.array(Counted.refine(async (count) => count < 2)), [...many({ q: 1 }), {}]],
    ['a variant', v.array(v.fallback(Variant, null)), many({ k: 1, a: 1 })],
    ['a frozen schema', Object.freeze(v.array(v.number())), many(1)],
  ])("so the result is the library's own, with %s", async (_name, body, rows) => {
    const { value, issues } = await body['~standard'].validate(rows);
    const app = await serveTree({ save: expose('json', { body }, (given) => given) });
    const answer = await app
      .post('/save')
      .send(rows)
      .expect(issues ? 400 : 200);
    if (issues) expect(answer.body.errors).toHaveLength(issues.length);
    else expect(answer.body).toEqual(value);
  });
});
