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
