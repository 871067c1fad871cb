import { toStandardJsonSchema } from '@valibot/to-json-schema';
import { type } from 'arktype';
import { expose } from 'express-pecan';
import * as v from 'valibot';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { serveTree } from '../support/http.js';

const HTTP_DATE = 'Wed, 21 Oct 2015 07:28:00 GMT';
const DATE = new Date('2015-10-21T07:28:00Z');

/** Returns the value that the method gets for the header, or else the status. */
async function received(headers, text) {
  let since;
  const read = expose({ headers }, (given) => {
    since = given.since;
  });
  const app = await serveTree({ read }, { strict: true });
  const { status } = await app.get('/read').set('Since', text);
  return since ?? status;
}

describe.each([
  ['Zod', z.object({ since: z.date().optional() })],
  ['Valibot', toStandardJsonSchema(v.object({ since: v.date() }))],
  ['ArkType', type({ since: 'Date' })],
])('a date header in %s', (_library, schema) => {
  test.each([
    HTTP_DATE,
    'Wednesday, 21-Oct-15 07:28:00 GMT',
    'Wed Oct 21 07:28:00 2015',
    '2015-10-21T07:28:00Z',
  ])('reads %s', async (text) => {
    expect(await received(schema, text)).toEqual(DATE);
  });

  test.each(['Mon, 30 Feb 2015 07:28:00 GMT', 'yesterday'])('refuses %s', async (text) => {
    expect(await received(schema, text)).toBe(400);
  });
});

test('an HTTP date stays text for a schema that accepts the text', async () => {
  const schema = z.object({ since: z.union([z.date(), z.string()]) });
  expect(await received(schema, HTTP_DATE)).toBe(HTTP_DATE);
});

test('a preprocessor gets the text of an HTTP date', async () => {
  const schema = z.object({
    since: z.preprocess((text) => new Date(text.replace('2015', '2016')), z.date()),
  });
  expect(await received(schema, HTTP_DATE)).toEqual(new Date('2016-10-21T07:28:00Z'));
});

test('a query takes no HTTP date', async () => {
  const read = expose({ query: z.object({ since: z.date() }) }, () => {});
  const app = await serveTree({ read }, { strict: true });
  await app.get('/read').query({ since: HTTP_DATE }).expect(400);
});
