import { toStandardJsonSchema } from '@valibot/to-json-schema';
import { scope, type } from 'arktype';
import { expose } from 'express-pecan';
import * as v from 'valibot';
import { describe, expect, test } from 'vitest';
import * as yup from 'yup';
import { z } from 'zod';
import { raw, serveTree } from '../support/http.js';

const zodFilter = z.lazy(() =>
  z.discriminatedUnion('op', [
    z.object({ op: z.literal('and'), left: zodFilter, right: zodFilter }),
    z.object({ op: z.literal('or'), left: zodFilter, right: zodFilter }),
    z.object({ op: z.literal('eq'), value: z.number() }),
  ]),
);
const valibotFilter = v.variant('op', [
  v.object({ op: v.literal('and'), left: v.lazy(() => valibotFilter), right: v.lazy(() => valibotFilter) }),
  v.object({ op: v.literal('or'), left: v.lazy(() => valibotFilter), right: v.lazy(() => valibotFilter) }),
  v.object({ op: v.literal('eq'), value: v.number() }),
]);

/** Counts how often the package looks into the JSON Schema, as a measure of its work that needs no clock. */
function watched(schema) {
  const reads = { count: 0 };
  const proxies = new WeakMap();
  const watch = (value) => {
    if (typeof value !== 'object' || value === null) return value;
    const get = (target, name) => {
      if (++reads.count > 200_000) throw new Error('The schema is read without end.');
      return watch(target[name]);
    };
    if (!proxies.has(value)) proxies.set(value, new Proxy(value, { get }));
    return proxies.get(value);
  };
  const standard = schema['~standard'];
  const jsonSchema = { input: (options) => watch(standard.jsonSchema.input(options)) };
  return {
    reads,
    schema: { '~standard': { vendor: standard.vendor, validate: standard.validate, jsonSchema } },
  };
}

describe.each([
  ['Zod', zodFilter],
  ['Valibot', toStandardJsonSchema(valibotFilter)],
])('a recursive union in %s', (_name, filter) => {
  test('refuses a deep query with little work, and converts a valid one', async () => {
    const { schema, reads } = watched(filter);
    const app = await serveTree({ find: expose('json', { query: schema }, (query) => query) });
    await app.get(`/find?left${'[left]'.repeat(100)}=1`).expect(400);
    expect(reads.count).toBeLessThan(10_000);
    const leaf = { op: 'eq', value: 7 };
    await app
      .get('/find?op=or&left[op]=eq&left[value]=7&right[op]=eq&right[value]=7')
      .expect(200, { op: 'or', left: leaf, right: leaf });
  });
});

describe('a recursive object', () => {
  const zodTree = z.object({
    n: z.number().optional(),
    get a() {
      return zodTree.optional();
    },
    get b() {
      return zodTree.optional();
    },
  });
  const arkTree = scope({ tree: { 'n?': 'number', 'a?': 'tree', 'b?': 'tree' } }).export().tree;

  test.each([
    ['Zod', zodTree],
    ['ArkType', arkTree],
  ])(
    'in %s has nothing new worked out, and so kept, for a path that no form has taken yet',
    async (_name, tree) => {
      const { schema, reads } = watched(tree);
      const app = await serveTree({ save: expose('json', { body: schema }, () => 'saved') });
      const costOf = async (path) => {
        const before = reads.count;
        await app.post('/save').send(`a${path}[n]=1`).expect(200);
        return reads.count - before;
      };
      await costOf('[a][a][b][b][a]');
      await costOf('[b]');
      const path = '[b][a][a][b]'.repeat(10);
      expect(await costOf(path)).toBe(await costOf(path));
    },
  );
});

test('a form fills in no more than one level of a group that requires itself', async () => {
  const seen = [];
  const group = z.object({
    get left() {
      return z.union([group, z.string()]);
    },
    get right() {
      return z.union([group, z.string()]);
    },
  });
  const body = {
    '~standard': {
      ...group['~standard'],
      validate: (value) => {
        seen.push(value);
        return { value };
      },
    },
  };
  const app = await serveTree({ save: expose('json', { body }, () => 'saved') });
  await app.post('/save').send('left=a').expect(200);
  expect(seen).toEqual([{ left: 'a', right: {} }]);
});

describe.each([
  ['Zod', z.record(z.string(), z.array(z.string()))],
  ['Valibot', v.record(v.string(), v.array(v.string()))],
  ['ArkType', type({ '[string]': 'string[]' })],
])('the problems of %s', (_name, body) => {
  const post = async (value, accept = 'application/json') =>
    raw(await serveTree({ save: expose({ body }, () => 'saved') }), '/save', {
      method: 'POST',
      headers: { 'Content-Type': 'application/json', Accept: accept },
      body: JSON.stringify(value),
    });

  test('are all listed up to 100, and the rest are counted', async () => {
    const [all, some] = [
      await post({ tags: Array(100).fill(1) }),
      await post({ tags: Array(250).fill(1) }),
    ].map(({ text }) => JSON.parse(text));
    expect([all.errors.length, all.omitted, some.errors.length, some.omitted]).toEqual([
      100,
      undefined,
      100,
      150,
    ]);
    expect(some.detail).toMatch(/and 240 more$/);
    expect((await post({ tags: Array(250).fill(1) }, 'text/html')).text).toContain('and 150 more');
  });

  test.each(['application/json', 'text/html'])('stay small under a long key, as %s', async (accept) => {
    const { status, bytes } = await post({ ['k'.repeat(5000)]: Array(500).fill(1) }, accept);
    expect(status).toBe(400);
    expect(bytes.length).toBeLessThan(64 * 1024);
  });
});

test('problems stay small under a deep path', async () => {
  const body = z.lazy(() => z.object({ bad: z.array(z.string()).optional() }).catchall(body));
  let value = { bad: Array(200).fill(1) };
  for (let depth = 0; depth < 100; depth++) value = { ['k'.repeat(70)]: value };
  const app = await serveTree({ save: expose('json', { body }, () => 'saved') });
  const answer = await app.post('/save').send(value).expect(400);
  expect(answer.text.length).toBeLessThan(64 * 1024);
  expect(answer.body.errors.length + answer.body.omitted).toBe(200);
});

test('ArkType is not asked to list problems under a very long key, but valid input passes', async () => {
  const body = type({ '[string]': 'number[]' });
  const app = await serveTree({ index: expose({ body }, () => {}) });
  const send = (item) => app.post('/').send({ ['k'.repeat(50_000)]: Array(1000).fill(item) });
  expect((await send('').expect(400)).text).toMatch(/too large for its problems/);
  await send(1).expect(204);
});

test('Yup is not asked to list the problems of a large value', async () => {
  const app = await serveTree({
    index: expose('json', { body: yup.array(yup.number().required()) }, () => {}),
  });
  const { body } = await app.post('/').send(Array(20_000).fill(null)).expect(400);
  expect([body.errors.length, body.omitted]).toEqual([1, undefined]);
  await app.post('/').send(Array(20_000).fill(1)).expect(204);
});
