// Zod's Standard Schema tries each value synchronously first, and drops any promise that it meets.
import { abort, expose, signature } from 'express-pecan';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import * as mini from 'zod/mini';
import { z as z3 } from 'zod3';
import { appOf, listen, routerOf, serveTree, showError } from '../support/http.js';

describe.each([
  ['a refinement', (check) => z.string().refine(check), z],
  ['a transform', (check) => z.string().transform((name) => check(name).then(() => name)), z],
  [
    'a lazy superRefine',
    (check) => z.union([z.null(), z.lazy(() => z.string().superRefine(check))]).optional(),
    z,
  ],
  ['a check in Zod Mini', (check) => mini.string().check(mini.refine(check)), mini],
])('%s that waits', (_title, schemaOf, library) => {
  test.each(['body', 'query', 'args', 'returns', 'plain'])(
    'runs once for %s, and its failure is only that of the request',
    async (place) => {
      const seen = [];
      const name = schemaOf(async (text) => {
        seen.push(text);
        return text === 'taken' ? abort(409) : text !== 'down' || JSON.parse('!');
      });
      const group = library.object({ name });
      const root = {
        body: expose('json', { body: group }, (body) => body),
        query: expose('json', { query: group, methods: ['POST'] }, (query) => query),
        args: expose('json', { args: [{ name }], methods: ['POST'] }, (name) => ({ name })),
        returns: expose('json', { args: ['name'], returns: group, methods: ['POST'] }, (name) => ({ name })),
      };
      const plain = signature({ body: group }, ({ body }) => body);
      const app = await listen(appOf().post('/plain', plain).use(routerOf(root), showError));
      const send = (name) => app.post(`/${place}`).query({ name }).send({ name });
      await send('Ann').expect(200, { name: 'Ann' });
      await send('taken').expect(409);
      await send('down').expect(500);
      expect(seen).toEqual(['Ann', 'taken', 'down']);
    },
  );
});

// Zod Mini, since full Zod would unfold it for its JSON Schema until the stack ran out, and might then fail on it.
const endless = () =>
  mini.object({
    get kids() {
      return mini.array(endless());
    },
  });
const row = z.object({ a: z.string().refine(Boolean), b: z.int(), c: z.int(), d: z.int(), e: z.int() });

test.each([
  [
    "Zod 3's union stops at the first branch that fits",
    z3.object({ site: z3.union([z3.literal(''), z3.string().transform((text) => new URL(text).href)]) }),
    { site: '' },
    200,
  ],
  ['a schema may make parts without end', endless(), { kids: [] }, 200],
  [
    'a lazy part that is not reached may throw',
    z.object({ a: z.lazy(() => JSON.parse('!')).optional() }),
    {},
    200,
  ],
  [
    'very many problems are a refusal',
    z.object({ rows: z.array(row) }),
    { rows: Array(30_000).fill({}) },
    400,
  ],
])('with nothing to wait for, %s', async (_title, body, value, status) => {
  const app = await serveTree({ index: expose('json', { body }, () => 'saved') });
  await app.post('/').send(value).expect(status);
});
