import { toStandardJsonSchema } from '@valibot/to-json-schema';
import { type } from 'arktype';
import { expose, jsonify, pecanRouter, signature } from 'express-pecan';
import * as v from 'valibot';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { appOf, listen, serveTree, showError } from '../support/http.js';

const fields = { id: 1, card: '4111 1111', pin: '1234' };
const masked = { id: 1, card: '****', extra: true };
class Ruled {}
const MODELS = {
  toJSON: () => Object.assign(Object.create({ toJSON: () => masked }), fields),
  __json__: () => Object.assign(Object.create({ __json__: () => masked }), fields),
  types: () => Object.assign(new Ruled(), fields),
};
class Money {
  cents = 150;
  toJSON() {
    return '1.50';
  }
}

/** What a method and a plain route send for this result, which must be the same. */
async function sent(returns, result) {
  const host = appOf(jsonify({ types: [[Ruled, () => masked]] }))
    .get(
      '/plain',
      signature({ returns }, () => result),
    )
    .use(pecanRouter({ ours: expose('json', { returns }, () => result) }), showError);
  const app = await listen(host);
  const { body } = await app.get('/ours');
  expect((await app.get('/plain')).body).toEqual(body);
  return body;
}

describe.each(Object.entries(MODELS))('a model that %s masks', (_encoding, model) => {
  const shown = { id: 1, card: '****' };

  test.each([
    [
      'Zod',
      z.object({ list: z.array(z.object({ id: z.int(), card: z.string(), pin: z.string().optional() })) }),
    ],
    [
      'Valibot',
      toStandardJsonSchema(
        v.object({
          list: v.array(v.object({ id: v.number(), card: v.string(), pin: v.optional(v.string()) })),
        }),
      ),
    ],
    ['ArkType', type({ list: type({ id: 'number', card: 'string', 'pin?': 'string' }).array() })],
  ])('is sent masked under %s', async (_library, returns) => {
    expect(await sent(returns, { list: [model()] })).toEqual({ list: [shown] });
  });

  test.each([
    ['Zod', z.object({ id: z.int(), card: z.string(), pin: z.string() })],
    ['ArkType', type({ id: 'number', card: 'string', pin: 'string' })],
  ])('is sent masked though %s requires a hidden field', async (_library, returns) => {
    expect(await sent(returns, model())).toEqual(shown);
  });

  test("keeps the schema's own changes, and sends neither value where both hide something", async () => {
    const returns = z.object({
      id: z.int().transform(() => 0),
      card: z.string().transform((card) => card.slice(-4)),
      pin: z.string(),
    });
    expect(await sent(returns, model())).toEqual({ id: 0 });
  });

  test('is masked behind a getter, and in a Set or a Map', async () => {
    const Card = z.object({ id: z.int(), card: z.string() });
    const holder = new (class {
      get owner() {
        return model();
      }
    })();
    expect(await sent(z.object({ owner: Card }), holder)).toEqual({ owner: shown });
    expect(await sent(z.set(Card), new Set([model()]))).toEqual([shown]);
    expect(await sent(z.map(z.string(), Card), new Map([['a', model()]]))).toEqual({ a: shown });
    expect(await sent(z.set(Card.extend({ pin: z.string() })), new Set([model()]))).toEqual([shown]);
  });
});

describe('a value that JSON turns into something else', () => {
  const date = new Date(0);
  const iso = date.toISOString();
  const codec = z.codec(z.iso.datetime(), z.date(), {
    decode: (text) => new Date(text),
    encode: (at) => at.toISOString(),
  });

  test.each([
    ['a Date as text', z.iso.datetime(), date, iso],
    ['a Date under a codec', codec, date, iso],
    ['a Date in a union', z.union([z.object({ at: z.iso.datetime() }), z.null()]), { at: date }, { at: iso }],
    ['a Date as itself', z.date(), date, iso],
    ['a bigint as text', z.string(), 7n, '7'],
    ['a bigint as itself', z.bigint(), 7n, '7'],
    ['a Set as a list', z.array(z.int()), new Set([1]), [1]],
    ['an instance as text', z.string(), new Money(), '1.50'],
    ['an instance as itself', z.instanceof(Money), new Money(), '1.50'],
    [
      'an instance that the schema changes',
      z.instanceof(Money).transform(({ cents }) => cents),
      new Money(),
      150,
    ],
    ['an instance as its fields', z.object({ cents: z.int() }), new Money(), '1.50'],
  ])('may be declared either way: %s', async (_name, schema, value, expected) => {
    expect(await sent(z.object({ value: schema, since: z.date() }), { value, since: date })).toEqual({
      value: expected,
      since: iso,
    });
  });

  test('is still a 500 where neither form fits', async () => {
    expect(await sent(z.object({ at: z.int() }), { at: date })).toEqual({
      forwarded: 'PECAN_INVALID_RESULT',
    });
  });
});

test('a template gets the real values, and bytes stay bytes', async () => {
  const renderers = { text: { render: (_name, { card }) => card } };
  const root = {
    page: expose('text:page', { returns: z.object({ card: z.string() }) }, MODELS.toJSON),
    bytes: expose({ returns: z.any() }, () => Buffer.from('bytes')),
  };
  const app = await serveTree(root, { renderers });
  await app.get('/page').expect(200, fields.card);
  await app.get('/bytes').expect(200, Buffer.from('bytes'));
});

test('a cycle that the schema leaves out is no error, and its models are masked', async () => {
  const parent = { owner: MODELS.toJSON() };
  parent.child = { parent };
  expect(await sent(z.object({ owner: z.object({ card: z.string() }) }), parent)).toEqual({
    owner: { card: '****' },
  });
});

test('models may link to each other, and one that is left out may fail to encode', async () => {
  class Entity {
    pin = '1234';
    toJSON() {
      return { ...this, pin: '****' };
    }
  }
  const [author, book] = [new Entity(), new Entity()];
  Object.assign(author, { books: [Object.assign(book, { author })] });
  const Pin = z.object({ pin: z.string() });
  expect(await sent(Pin.extend({ books: z.array(Pin) }), author)).toEqual({
    pin: '****',
    books: [{ pin: '****' }],
  });

  const broken = { toJSON: () => JSON.parse('not loaded') };
  expect(await sent(z.object({ book: Pin }), { book: new Entity(), broken })).toEqual({
    book: { pin: '****' },
  });
});
