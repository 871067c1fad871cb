// The schema's own library is the oracle: what it accepts we accept, with the same value, and the rest we refuse.
import { toStandardJsonSchema } from '@valibot/to-json-schema';
import { type } from 'arktype';
import { expose, pecanRouter } from 'express-pecan';
import fc from 'fast-check';
import * as v from 'valibot';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { appOf, listen } from '../support/http.js';

const RUNS = { seed: Number(process.env.SEED ?? 13), numRuns: Number(process.env.RUNS ?? 15) };

const fill = ({ defaults, rows }) => ({ rows: rows.map((row) => ({ ...defaults, ...row })) });
const lengthOf = (text) => text.length;
const hasOwnIds = (rows) => new Set(rows.map(({ id }) => id)).size === rows.length;

/** Each library has kinds of field, ways to make a list of rows, and ways to make the whole from that list. */
const LIBRARIES = {
  Zod: {
    fields: {
      union: z.union([z.boolean(), z.number(), z.string()]),
      transform: z.string().transform(lengthOf),
      preprocess: z.preprocess((value) => value && String(value), z.string()),
      fallback: z.number().catch(0),
      async: z.string().refine(async (text) => text !== ''),
    },
    row: (unit) => z.object({ id: z.int(), unit }),
    lists: {
      plain: (row) => z.array(row),
      rule: (row) => z.array(row).refine(hasOwnIds),
      unionOfRows: (row) => z.array(z.union([z.object({ other: z.int() }), row])),
      unionOfLists: (row) => z.union([z.array(z.object({ other: z.int() })), z.array(row)]),
    },
    plain: (rows) => z.object({ rows }),
    filled: (rows) => z.preprocess(fill, z.object({ rows })),
  },
  Valibot: {
    fields: {
      union: v.union([v.boolean(), v.number(), v.string()]),
      transform: v.pipe(v.string(), v.transform(lengthOf)),
      fallback: v.fallback(v.number(), 0),
    },
    row: (unit) => v.object({ id: v.number(), unit }),
    lists: {
      plain: (row) => v.array(row),
      rule: (row) => v.pipe(v.array(row), v.check(hasOwnIds)),
      unionOfRows: (row) => v.array(v.union([v.object({ other: v.number() }), row])),
      unionOfLists: (row) => v.union([v.array(v.object({ other: v.number() })), v.array(row)]),
    },
    plain: (rows) => toStandardJsonSchema(v.object({ rows })),
    filled: (rows) => toStandardJsonSchema(v.pipe(v.any(), v.transform(fill), v.object({ rows }))),
  },
  ArkType: {
    fields: {
      union: type('boolean | number | string'),
      transform: type('string').pipe(lengthOf),
      parse: type('string.trim'),
    },
    row: (unit) => type({ id: 'number', unit }),
    lists: {
      plain: (row) => row.array(),
      rule: (row) => row.array().narrow(hasOwnIds),
      unionOfRows: (row) => row.or({ id: 'string' }).array(),
      unionOfLists: (row) => row.array().or('string'),
    },
    plain: (rows) => type({ rows }),
    filled: (rows) => type('object').pipe(fill, type({ rows })),
  },
};

/** A flaw is one row with a null, which most of the schemas refuse. */
const inputs = fc.record({
  count: fc.integer({ min: 2000, max: 14_000 }),
  unit: fc.constantFrom('kg', ' m ', '7'),
  hasDefaults: fc.boolean(),
  flaw: fc.option(fc.nat(), { freq: 2 }),
});

function bodyOf({ count, unit, hasDefaults, flaw }) {
  const rows = Array.from({ length: count }, (_, id) => (hasDefaults ? { id } : { id, unit }));
  const flawed = flaw === null ? rows : rows.with(flaw % count, { id: -1, unit: null });
  return { defaults: { unit }, rows: flawed };
}

describe.each(Object.entries(LIBRARIES))('large input to %s', (_name, library) => {
  const fields = fc.constantFrom(...Object.keys(library.fields));
  const lists = fc.constantFrom(...Object.keys(library.lists));

  test("gets the library's own verdict and value", async () => {
    let router;
    let accepted = 0;
    const app = await listen(appOf((req, res, next) => router(req, res, next)));
    const property = fc.asyncProperty(fields, lists, inputs, async (field, list, input) => {
      const rows = library.lists[list](library.row(library.fields[field]));
      const schema = input.hasDefaults ? library.filled(rows) : library.plain(rows);
      const expected = await schema['~standard'].validate(bodyOf(input));
      router = pecanRouter({ save: expose('json', { body: schema }, (value) => value) }, { strict: true });

      const { status, text } = await app.post('/save').send(bodyOf(input));

      expect(status).toBe(expected.issues ? 400 : 200);
      if (expected.issues) return;
      expect(text).toBe(JSON.stringify(expected.value));
      accepted++;
    });
    await fc.assert(property, RUNS);
    expect(accepted).toBeGreaterThan(0);
  });
});
