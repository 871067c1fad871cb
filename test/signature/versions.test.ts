// Schema libraries that are too old, or not wrapped, to say what their schemas take.
import { toStandardJsonSchema } from '@valibot/to-json-schema';
import { type } from 'arktype';
import { expose, signature } from 'express-pecan';
import * as v from 'valibot';
import { expect, test } from 'vitest';
import { z } from 'zod';
import * as mini from 'zod/mini';
import { z as z3 } from 'zod3';
import { z as z323 } from 'zod3.23';
import { appOf, captureWarnings, listen, routerOf, thrownBy } from '../support/http.js';

/** ArkType before 2.1.28 has these two members and no more. */
const { vendor, validate } = type('number')['~standard'];
const oldArkType = { '~standard': { vendor, validate } };

const routerWith = (options) =>
  routerOf({ one: expose(options, () => 'ok'), other: expose(options, () => 'ok') });

test.each([
  ['Zod 3', z3.number(), /Zod 4\.2 or later.*async refinement that rejects/],
  ['Zod Mini', mini.number(), /zod\/mini/],
  ['Valibot', v.number(), /toStandardJsonSchema/],
  ['an old ArkType', oldArkType, /ArkType 2\.1\.28 or later/],
])('%s gets one warning with its remedy, and strict still starts', async (_name, id, remedy) => {
  const warnings = captureWarnings();
  const app = await listen(appOf(routerWith({ args: [{ id }] })));
  await app.get('/one/1').expect(400);
  expect(warnings).toEqual([expect.stringMatching(/^PECAN_OPAQUE_SCHEMA /)]);
  expect(warnings[0]).toMatch(remedy);
});

test.each(['query', 'body', 'headers'])('so does a %s schema', (part) => {
  const warnings = captureWarnings();
  routerWith({ methods: ['POST'], [part]: z3.object({}) });
  expect(warnings).toEqual([expect.stringMatching(/^PECAN_OPAQUE_SCHEMA /)]);
});

test('plain routes get one warning between them', () => {
  const warnings = captureWarnings();
  for (const part of ['params', 'query']) signature({ [part]: oldArkType }, () => 'ok');
  expect(warnings).toEqual([expect.stringMatching(/^PECAN_OPAQUE_SCHEMA .*ArkType/)]);
});

test('schemas that say what they take get none, nor do those of a library with no remedy', () => {
  const warnings = captureWarnings();
  for (const id of [
    z.number(),
    toStandardJsonSchema(v.number()),
    type('number'),
    { '~standard': { vendor: 'own', validate } },
  ])
    routerWith({ args: [{ id }] });
  expect(warnings).toEqual([]);
});

test("Zod 3.23's refusal names the version that is needed", () => {
  const schema = z323.object({});
  for (const work of [
    () => routerWith({ args: [{ id: schema }] }),
    () => routerWith({ body: schema }),
    () => signature({ query: schema }, () => 1),
  ])
    expect(thrownBy(work)).toMatchObject({
      code: 'PECAN_INVALID_OPTION',
      message: expect.stringContaining('Zod 3.24 or later'),
    });
});
