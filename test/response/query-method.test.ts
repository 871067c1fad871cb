import { METHODS } from 'node:http';
import { expose } from 'express-pecan';
import { expect, test } from 'vitest';
import { appOf, listen, raw, routerOf } from '../support/http.js';

test.runIf(METHODS.includes('QUERY'))('QUERY is conditional, as GET is', async () => {
  const search = expose('json', { methods: ['QUERY'] }, () => ['found']);
  const app = await listen(appOf(routerOf({ search })));
  const { etag } = (await raw(app, '/search', { method: 'QUERY' })).headers;
  const statusWith = async (headers) => (await raw(app, '/search', { method: 'QUERY', headers })).status;
  expect(await statusWith({ 'If-None-Match': etag })).toBe(304);
  expect(await statusWith({ 'If-None-Match': '"other"' })).toBe(200);
});
