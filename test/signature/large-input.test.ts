// Listing every problem of a large value could take more memory than the process has.
import { toStandardJsonSchema } from '@valibot/to-json-schema';
import { type } from 'arktype';
import { expose } from 'express-pecan';
import * as v from 'valibot';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { serveTree } from '../support/http.js';

const TOO_LARGE = /too large for its problems/;
const good = (count) => Array(count).fill({ n: 1 });
const bad = (count) => Array(count).fill({});
const post = async (body, value) =>
  (await serveTree({ save: expose('json', { body }, () => 'ok') })).post('/save').send(value);

const Line = z.object({ n: z.int() });

describe.each([
  ['Zod', z.object({ lines: z.array(Line) })],
  ['Valibot', toStandardJsonSchema(v.object({ lines: v.array(v.object({ n: v.number() })) }))],
  ['ArkType', type({ lines: type({ n: 'number' }).array() })],
])('%s', (_name, schema) => {
  test.each([
    ['everywhere', bad(100_000)],
    ['at the end', [...good(60_000), ...bad(60_000)]],
    ['in the middle', [...good(30_000), ...bad(60_000), ...good(30_000)]],
  ])('bad items %s give one problem, with a true example', async (_where, lines) => {
    const { status, body } = await post(schema, { lines });
    expect([status, body.errors.length, body.detail]).toEqual([400, 1, expect.stringMatching(TOO_LARGE)]);
    expect(lines[/lines\.(\d+)\.n/.exec(body.detail)[1]]).toEqual({});
  });

  test('a few bad items in a long list are all listed, and a good list passes', async () => {
    const { body } = await post(schema, { lines: [...good(5000), ...bad(3), ...good(5000)] });
    expect(body.errors.map(({ path }) => path[1])).toEqual([5000, 5001, 5002]);
    expect((await post(schema, { lines: good(100_000) })).status).toBe(200);
  });
});

test.each([
  ['a refinement', z.array(z.int().refine((n) => n > 1)), Array(100_000).fill(1)],
  ['a record', z.record(z.string(), Line), { ...bad(60_000) }],
  ['short lists in lists', z.array(z.array(z.array(Line))), Array(2500).fill(Array(6).fill(bad(6)))],
  ['one long list among short ones', z.array(z.array(Line)), [...Array(20_000).fill([]), bad(100_000)]],
  ['a union', z.union([Line, z.array(Line)]), bad(100_000)],
])('so does %s', async (_what, schema, value) => {
  expect((await post(schema, value)).body.detail).toMatch(TOO_LARGE);
});

test('rules that need the whole list see only the whole list', async () => {
  const lengths = [];
  const schema = z
    .array(z.object({ id: z.int(), next: z.int() }))
    .length(30_000)
    .superRefine((items, problems) => {
      const ids = new Set(items.map(({ id }) => id));
      lengths.push(items.length);
      for (const [at, { next }] of items.entries())
        if (!ids.has(next)) problems.addIssue({ code: 'custom', path: [at, 'next'] });
    });
  const ring = Array.from({ length: 30_000 }, (_, id) => ({ id, next: (id + 1) % 30_000 }));
  for (const body of [schema, z.union([z.string(), schema])])
    expect((await post(body, ring)).status).toBe(200);
  expect(new Set(lengths)).toEqual(new Set([30_000]));
});

test('a tuple keeps its places', async () => {
  const value = ['name', true, Array(100_000).fill(1)];
  expect((await post(z.tuple([z.string(), z.boolean(), z.array(z.int())]), value)).status).toBe(200);
});

const columns = (count, make) => Object.fromEntries(Array.from({ length: count }, (_, at) => make(at)));
const lowerKeys = (row) =>
  typeof row === 'object'
    ? Object.fromEntries(Object.entries(row).map(([key, value]) => [key.toLowerCase(), value]))
    : row;
const refersToLast = (rows, problems) => {
  for (const at of rows.keys())
    if (!rows.some((row) => row?.n === 2)) problems.addIssue({ code: 'custom', path: [at, 'n'] });
};

test.each([
  [
    'wide rows whose keys are renamed',
    z.array(z.preprocess(lowerKeys, z.object(columns(50, (at) => [`f${at}`, z.array(z.int()).nullable()])))),
    Array(1400).fill(columns(50, (at) => [`F${at}`, at % 2 ? null : []])),
  ],
  [
    'rows with a fallback, under a rule for the list',
    z
      .array(Line.catch(null))
      .superRefine((rows, problems) => rows.at(-1)?.n === 2 || refersToLast(rows, problems)),
    [...good(100_000), { n: 2 }],
  ],
  [
    'long tuples',
    z.array(z.tuple([z.string(), z.string()], z.int())),
    Array(4000).fill(['a', 'b', ...Array(100).fill(1)]),
  ],
])('valid input passes: %s', async (_what, schema, value) => {
  expect((await post(schema, value)).body).toBe('ok');
});

test("a union's problems all count, and so does a union beside another problem", async () => {
  const kinds = [1, 2, 3, 4, 5, 6].map((kind) => z.object(columns(13, (at) => [`f${kind}${at}`, z.int()])));
  expect((await post(z.array(z.union(kinds)), bad(3000))).body.detail).toMatch(TOO_LARGE);
  const oneOrMany = z.object({ project: z.string(), lines: z.union([Line, z.array(Line)]) });
  expect((await post(oneOrMany, { lines: bad(50_000) })).body.detail).toMatch(TOO_LARGE);
});

test('bad rows are found though a gap is made into a row, or into text', async () => {
  expect((await post(z.array(z.preprocess((row) => ({ ...row }), Line)), bad(100_000))).body.detail).toMatch(
    TOO_LARGE,
  );
  expect((await post(z.array(z.coerce.string().min(2)), Array(100_000).fill(1))).body.detail).toMatch(
    TOO_LARGE,
  );
});

test('values that a fallback repairs are valid, under a rule for the list', async () => {
  const schema = z.array(z.object({ n: z.number().catch(0) })).min(3000);
  expect((await post(schema, Array(5000).fill({ n: null }))).body).toBe('ok');
});
