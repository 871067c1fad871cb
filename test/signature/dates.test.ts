import { expose } from 'express-pecan';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { serveTree } from '../support/http.js';

const post = async (body, value) =>
  (await serveTree({ save: expose('json', { body }, () => 'ok') })).post('/save').send(value);

test.each([
  ['a Date', z.date()],
  ['a Date that is coerced', z.coerce.date()],
  ['text in ISO form', z.iso.date()],
])('a day-first date for %s is told how to be written', async (_kind, due) => {
  for (const value of [{ due: '31/01/2030' }, 'due=31.01.2030'])
    expect((await post(z.object({ due }), value)).body.detail).toContain('2030-01-31');
});
