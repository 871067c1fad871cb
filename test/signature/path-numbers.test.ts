import { toStandardJsonSchema } from '@valibot/to-json-schema';
import { type } from 'arktype';
import { expose, signature } from 'express-pecan';
import * as v from 'valibot';
import { describe, expect, test } from 'vitest';
import * as yup from 'yup';
import { z } from 'zod';
import { appOf, listen, routerOf } from '../support/http.js';

function serve(id, options?) {
  const root = {
    one: expose('json', { args: [{ id }] }, (value) => value),
  };
  return listen(appOf(routerOf(root, options)));
}

describe.each([
  ['z.int()', z.int()],
  ['z.number()', z.number()],
  ['z.coerce.number()', z.coerce.number()],
  ['a union', z.union([z.int(), z.literal('me')])],
  ['Valibot', toStandardJsonSchema(v.pipe(v.number(), v.integer()))],
  ['ArkType', type('number.integer')],
  ['Yup', yup.number().integer()],
])('an id for %s', (_name, id) => {
  test.each(['7.42e2', '1e3', '74200E-2', '.7e1', '6.99999999999999999'])(
    'is refused as %s, which parseInt reads as another',
    async (text) => {
      const { body } = await (await serve(id)).get(`/one/${text}`).expect(400);
      expect(body.errors).toEqual([{ in: 'path', path: ['id'], message: expect.stringContaining('digits') }]);
    },
  );

  test('is served in digits', async () => {
    await (await serve(id)).get('/one/742').expect(200, '742');
  });

  test('without strict, may have a sign or leading zeros, and any form in the query', async () => {
    const app = await serve(id, { strict: false });
    for (const path of ['/one/742', '/one/0742', '/one/+742', '/one?id=7.42e2'])
      await app.get(path).expect(200, '742');
  });
});

test('an integer has no decimal point, where another number may', async () => {
  await (await serve(z.int())).get('/one/7.0').expect(400);
  const app = await serve(z.number());
  for (const text of ['7.0', '7.25', '1e-7']) await app.get(`/one/${text}`).expect(200, String(Number(text)));
});

test('the same holds for a wildcard, a coerced bigint and a plain route', async () => {
  const root = {
    many: expose('json', { args: [{ '...ids': z.array(z.int()) }] }, (...ids) => ids),
    big: expose('json', { args: [{ id: z.coerce.bigint() }] }, (id) => id),
  };
  const plain = signature({ params: z.object({ id: z.int() }) }, ({ params }) => params.id);
  const app = await listen(appOf(routerOf(root)).get('/plain/:id', plain));
  for (const path of ['/many/1/7.42e2', '/big/0b11', '/plain/7.42e2']) await app.get(path).expect(400);
  for (const path of ['/many/1/742', '/big/9007199254740993', '/plain/742']) await app.get(path).expect(200);
});
