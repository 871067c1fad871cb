// node --expose-gc schema-cases.js LIBRARY prints the measures of each case as JSON.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { request } from 'node:http';
import { toStandardJsonSchema } from '@valibot/to-json-schema';
import { type } from 'arktype';
import express from 'express';
import * as v from 'valibot';
import { z } from 'zod';
import { createServer, expose, pecanRouter } from '../../dist/index.js';
import { interleave, liveMemory, median } from './harness.js';

const FORM = 'application/x-www-form-urlencoded';
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const nameOf = (n) => `f${1000 + n}`;
const fields = (count, schema) => Object.fromEntries(times(count, (n) => [nameOf(n), schema]));

const LIBRARIES = {
  Zod() {
    const filter = z.lazy(() =>
      z.discriminatedUnion('op', [
        z.object({ op: z.enum(['and', 'or']), left: filter, right: filter }),
        z.object({ op: z.literal('eq'), value: z.number() }),
      ]),
    );
    const tree = z.object({
      n: z.number(),
      a: z.lazy(() => tree).optional(),
      b: z.lazy(() => tree).optional(),
    });
    return {
      filter,
      tree,
      record: z.record(z.string(), z.array(z.number())),
      wide: (count) => z.object(fields(count, z.number())),
    };
  },
  Valibot() {
    const part = v.lazy(() => filter);
    const filter = v.variant('op', [
      v.object({ op: v.picklist(['and', 'or']), left: part, right: part }),
      v.object({ op: v.literal('eq'), value: v.number() }),
    ]);
    const tree = v.object({
      n: v.number(),
      a: v.optional(v.lazy(() => tree)),
      b: v.optional(v.lazy(() => tree)),
    });
    const described = Object.entries({ filter, tree, record: v.record(v.string(), v.array(v.number())) }).map(
      ([name, schema]) => [name, toStandardJsonSchema(schema)],
    );
    return {
      ...Object.fromEntries(described),
      wide: (count) => toStandardJsonSchema(v.object(fields(count, v.number()))),
    };
  },
  ArkType: () => ({
    ...type.module({
      filter: [{ op: "'and' | 'or'", left: 'filter', right: 'filter' }, '|', { op: "'eq'", value: 'number' }],
      tree: { n: 'number', 'a?': 'tree', 'b?': 'tree' },
      record: { '[string]': 'number[]' },
    }),
    wide: (count) => type(fields(count, 'number')),
  }),
};

let seed = 1;
const coin = () => (seed = (seed * 48271) % 2147483647) % 2;

/** Chains along paths that no earlier form took, so that a cache of paths would grow. */
function treeForm(nodes) {
  const names = new Set(['n']);
  while (names.size < nodes) {
    let path = 'a';
    for (let depth = 0; depth < 20 && names.size < nodes; depth++, path += coin() ? '[a]' : '[b]')
      names.add(`${path}[n]`);
  }
  return [...names].map((name) => `${name}=1`).join('&');
}

const treeOf = (nodes) => ({
  n: 1,
  secret: 1,
  ...(nodes > 1 && { a: treeOf(nodes >> 1) }),
  ...(nodes > 2 && { b: treeOf((nodes - 1) >> 1) }),
});

const { filter, tree, record, wide } = LIBRARIES[process.argv[2]]();
const CASES = {
  'a bad filter 120 deep, as a form': (scale) => ({
    schema: filter,
    status: 400,
    body: () => `left${'[left]'.repeat(12 * scale)}=1`,
  }),
  'a bad filter 120 deep, as JSON': (scale) => ({
    schema: filter,
    status: 400,
    type: 'application/json',
    body: () =>
      `${'{"op":"or","right":{"op":"eq","value":1},"left":'.repeat(12 * scale)}1${'}'.repeat(12 * scale)}`,
  }),
  'a tree form of 1,000 fields': (scale) => ({
    schema: tree,
    status: 200,
    body: () => treeForm(100 * scale),
  }),
  'a form of 1,000 declared fields': (scale) => ({
    schema: wide(100 * scale),
    status: 200,
    body: () => times(100 * scale, (n) => `${nameOf(n)}=1`).join('&'),
  }),
  '100 KB of bad items under a long key': (scale) => ({
    schema: record,
    status: 400,
    type: 'application/json',
    held: 2,
    body: () => JSON.stringify({ ['k'.repeat(5000 * scale)]: times(1600 * scale, () => '') }),
  }),
  'a returned tree of 10,000': (scale) => ({
    schema: tree,
    status: 200,
    result: treeOf(1000 * scale),
    body: () => '',
  }),
};

/** Times the library's own part, and can hold on to its input and its output, which are most of what a request allocates. */
function watched(schema, meter) {
  const { vendor, jsonSchema } = schema['~standard'];
  const validate = (value) => {
    const start = performance.now();
    const result = schema['~standard'].validate(value);
    meter.libraryMs += performance.now() - start;
    meter.held?.push(value, result);
    return result;
  };
  const allows = (value) => (meter.held?.push(value), schema.allows(value));
  return Object.create(schema, {
    '~standard': { value: { vendor, jsonSchema, validate } },
    allows: { value: allows },
  });
}

async function open({ schema, status, type = FORM, body, result, held = 10 }, scale) {
  const meter = { libraryMs: 0, held: undefined };
  const index = expose(
    'json',
    { [result ? 'returns' : 'body']: watched(schema, meter) },
    (...args) => result ?? args[0],
  );
  const server = createServer(express().use(pecanRouter({ index }))).listen(0, '127.0.0.1');
  await once(server.unref(), 'listening');
  async function send() {
    const text = body();
    meter.libraryMs = 0;
    const start = performance.now();
    const sent = request({
      host: '127.0.0.1',
      port: server.address().port,
      method: 'POST',
      headers: { 'Content-Type': type },
    });
    const [response] = await once(sent.end(text), 'response');
    const answer = Buffer.concat(await response.toArray());
    assert.equal(response.statusCode, status, String(answer).slice(0, 300));
    return { ms: performance.now() - start, libraryMs: meter.libraryMs, answer: answer.length };
  }
  /** Over many requests, since one request's bytes are fewer than the heap's own noise. */
  async function weigh() {
    // The same bytes in all for both sizes.
    const requests = (held * 10) / scale;
    meter.held = [];
    for (let count = 0; count < requests; count++) await send();
    const full = liveMemory();
    meter.held = undefined;
    return (full - liveMemory()) / requests;
  }
  return { send, weigh };
}

const results = [];
for (const [title, make] of Object.entries(CASES)) {
  const sizes = { small: await open(make(1), 1), large: await open(make(10), 10) };
  const rounds = (count, act) => interleave(['small', 'large'], (size) => sizes[size][act](), count);
  await rounds(60, 'send');
  const weighed = await rounds(5, 'weigh');
  const before = liveMemory();
  const timed = await rounds(41, 'send');
  const keptKb = Math.round((liveMemory() - before) / 1024);
  const summary = (size) => ({
    ...Object.fromEntries(
      ['ms', 'libraryMs', 'answer'].map((measure) => [
        measure,
        median(timed[size].map((sample) => sample[measure])),
      ]),
    ),
    memory: median(weighed[size]),
  });
  results.push({ title, small: summary('small'), large: summary('large'), keptKb });
}
console.log(JSON.stringify(results));
