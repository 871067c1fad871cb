// Zod's Standard Schema tries each value synchronously first, and drops any promise that it meets.
import { abort, expose, pecanRouter, signature } from 'express-pecan';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import * as mini from 'zod/mini';
import { z as z3 } from 'zod3';
import { appOf, listen, showError } from '../support/http.js';

const inBoth = (version, z) => [
  [`a refinement in Zod ${version}`, (check) => z.string().refine(check)],
  [`a transform in Zod ${version}`, (check) => z.string().transform((name) => check(name).then(() => name))],
  [
    `a lazy superRefine in Zod ${version}`,
    (check) => z.union([z.null(), z.lazy(() => z.string().superRefine(check))]).optional(),
  ],
];

describe.each([
  ...inBoth(4, z).map((way) => [...way, z]),
  ...inBoth(3, z3).map((way) => [...way, z3]),
  ['a check in Zod Mini', (check) => mini.string().check(mini.refine(check)), mini],
])('%s that waits', (_title, schemaOf, library) => {
  test.each(['body', 'query', 'args', 'returns', 'plain'])(
    'runs once for %s, and its failure is only that of the request',
    async (place) => {
      const seen = [];
      const name = schemaOf(
        async (text) => (seen.push(text), text === 'taken' ? abort(409) : text !== 'down' || JSON.parse('!')),
      );
      const group = library.object({ name });
      const root = {
        body: expose('json', { body: group }, (body) => body),
        query: expose('json', { query: group }, (query) => query),
        args: expose('json', { args: [{ name }] }, (name) => ({ name })),
        returns: expose('json', { args: ['name'], returns: group }, (name) => ({ name })),
      };
      const plain = signature({ body: group }, ({ body }) => body);
      const app = await listen(appOf().post('/plain', plain).use(pecanRouter(root), showError));
      const send = (name) => app.post(`/${place}`).query({ name }).send({ name });
      await send('Ann').expect(200, { name: 'Ann' });
      await send('taken').expect(409);
      await send('down').expect(500);
      expect(seen).toEqual(['Ann', 'taken', 'down']);
    },
  );
});
