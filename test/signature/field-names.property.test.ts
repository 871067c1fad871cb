import { expose } from 'express-pecan';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { appOf, listen, raw, routerOf } from '../support/http.js';

const KEYS = ['a', 'b'];

// Every object declares the same keys, so that a random name rarely leaves the schema.
const { model } = fc.letrec((tie) => ({
  model: fc.oneof(
    { maxDepth: 3, depthSize: 'small' },
    fc.constantFrom('int', 'text'),
    fc.record({ item: tie('model') }),
    tie('object'),
  ),
  object: fc.record({ a: tie('model'), b: tie('model') }),
}));

function schemaOf(part) {
  if (typeof part === 'string') return part === 'int' ? z.int() : z.string();
  if (part.item) return z.array(schemaOf(part.item));
  return z.object(Object.fromEntries(KEYS.map((key) => [key, schemaOf(part[key]).optional()])));
}

const STRAYS = [
  '[]',
  '[][a]',
  '[a]',
  '.b',
  '[3]',
  '.0',
  '[',
  '[a',
  '[[0]]',
  '[0]a',
  '.',
  '..a',
  '[-1]',
  '[007]',
];

/** An object drops a key that it does not declare, as in JSON. Without parts, `a.b` is a name of its own. */
function strayFrom(part, choice) {
  const hasParts = typeof (part.item ?? part) === 'object';
  const isOwnName = (stray) =>
    part.a ? /^(\[-?\d+\]|\.0)$/.test(stray) : !hasParts && stray.startsWith('.');
  const strays = STRAYS.filter((stray) => !isOwnName(stray));
  return strays[choice % strays.length];
}

/** Follows the schema in one of the usual spellings, and sometimes strays from it at the end. */
function nameFor(part, [choice, ...rest]) {
  if (choice === undefined) return '';
  if (choice % 11 === 0) return strayFrom(part, choice);
  if (typeof part === 'string') return '';
  const key = part.item ? [0, 1, 7][choice % 3] : KEYS[choice % 2];
  if (part.item && typeof part.item === 'string' && choice % 4 === 0) return choice % 8 ? '[]' : '';
  return (choice % 7 < 4 ? `[${key}]` : `.${key}`) + nameFor(part.item ?? part[key], rest);
}

const field = fc.record({
  first: fc.constantFrom(...KEYS),
  choices: fc.array(fc.nat(9999), { minLength: 5, maxLength: 5 }),
  twin: fc.constantFrom('', '', '', 'before', 'after'),
});

test('each value that is sent under a declared field is in the result, or the answer is a 400 that names it', async () => {
  let router;
  const app = await listen(appOf((req, res, next) => router(req, res, next)));
  const seen = { 200: 0, 400: 0 };
  const property = fc.asyncProperty(
    fc.record({ a: model, b: model }),
    fc.array(field, { minLength: 1, maxLength: 3 }),
    fc.boolean(),
    async (root, fields, asArgs) => {
      const args = KEYS.map((key) => ({ [`${key}?`]: schemaOf(root[key]) }));
      router = routerOf({
        save: expose(
          'json',
          asArgs ? { args, methods: ['POST'] } : { body: schemaOf(root) },
          (...values) => values,
        ),
      });
      const pairs = fields.flatMap(({ first, choices, twin }, at) => {
        const name = first + nameFor(root[first], choices);
        const own = [name, `${90_001 + at}`];
        return twin === 'before' ? [[name, ''], own] : twin ? [own, [name, '']] : [own];
      });
      const body = new URLSearchParams(pairs).toString();
      const { status, text } = await raw(app, '/save', {
        method: 'POST',
        body,
        headers: { 'Content-Type': 'application/x-www-form-urlencoded' },
      });
      seen[status]++;
      const sent = decodeURIComponent(body);
      if (status === 200) for (const [, value] of pairs) expect(text, sent).toContain(value);
      else
        expect([status, JSON.parse(text).detail], sent).toEqual([
          400,
          expect.stringMatching(`^(The field ")?(${fields.map(({ first }) => first).join('|')})\\b`),
        ]);
    },
  );
  await fc.assert(property, { numRuns: 1500, seed: Number(process.env.SEED ?? 1) });
  expect(Math.min(seen[200], seen[400])).toBeGreaterThan(300);
});
