import { context, expose } from 'express-pecan';
import { expect, test } from 'vitest';
import { serveTree } from '../support/http.js';

test('context.find() gives the context in a request, and nothing outside one', async () => {
  await (
    await serveTree({ same: expose('json', () => context.find() === context()) })
  )
    .get('/same')
    .expect('true');
  expect(context.find()).toBeUndefined();
});
