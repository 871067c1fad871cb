import { toStandardJsonSchema } from '@valibot/to-json-schema';
import { type } from 'arktype';
import { expose, jsonify, signature } from 'express-pecan';
import * as v from 'valibot';
import { describe, expect, test } from 'vitest';
import * as yup from 'yup';
import { z } from 'zod';
import { z as z3 } from 'zod3';
import { appOf, captureWarnings, listen, routerOf, serveTree, showError } from '../support/http.js';

const fields = { id: 1, card: '4111 1111', pin: '1234' };
const masked = { id: 1, card: '****', extra: true };
const REFUSED = { forwarded: 'PECAN_INVALID_RESULT' };
const Card = z.object({ id: z.int(), card: z.string(), pin: z.string().optional() });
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
    .use(routerOf({ ours: expose('json', { returns }, () => result) }), showError);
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
    [
      'Valibot with no JSON Schema',
      v.object({
        list: v.array(v.object({ id: v.number(), card: v.string(), pin: v.optional(v.string()) })),
      }),
    ],
    [
      'Zod 3',
      z3.object({
        list: z3.array(z3.object({ id: z3.number(), card: z3.string(), pin: z3.string().optional() })),
      }),
    ],
    [
      'Yup',
      yup.object({
        list: yup.array(yup.object({ id: yup.number(), card: yup.string(), pin: yup.string() })),
      }),
    ],
    ['preprocessing', z.preprocess((value) => value, z.object({ list: z.array(Card) }))],
    ['a pipe', z.any().pipe(z.object({ list: z.array(Card) }))],
    [
      "Valibot's pipe",
      toStandardJsonSchema(
        v.pipe(v.unknown(), v.object({ list: v.array(v.object({ id: v.number(), card: v.string() })) })),
      ),
    ],
    ['ArkType', type({ list: type({ id: 'number', card: 'string', 'pin?': 'string' }).array() })],
  ])('is sent masked under %s', async (_library, returns) => {
    expect(await sent(returns, { list: [model()] })).toEqual({ list: [shown] });
  });

  test.each([
    ['Zod', z.object({ id: z.int(), card: z.string(), pin: z.string() })],
    ['ArkType', type({ id: 'number', card: 'string', pin: 'string' })],
    ['Valibot', v.object({ id: v.number(), card: v.string(), pin: v.string() })],
  ])('is refused where %s requires a hidden field', async (_library, returns) => {
    expect(await sent(returns, model())).toEqual(REFUSED);
  });

  test('is masked before a transform moves its fields', async () => {
    const moved = z
      .array(Card)
      .transform((cards) => cards.map(({ card, pin }) => ({ last: card.slice(-4), code: pin })));
    expect(
      await sent(z.object({ moved, price: z.instanceof(Money) }), { moved: [model()], price: new Money() }),
    ).toEqual({ moved: [{ last: '****' }], price: '1.50' });
  });

  test('is encoded once where the schema takes it whole', async () => {
    const { constructor } = model();
    for (const returns of [
      z.any(),
      z.instanceof(constructor),
      v.instance(constructor),
      type('unknown'),
      type('object'),
    ])
      expect(await sent(returns, model())).toEqual(masked);
  });

  test('is masked behind a getter, and in a Set or a Map', async () => {
    const holder = new (class {
      get owner() {
        return model();
      }
    })();
    expect(await sent(z.object({ owner: Card }), holder)).toEqual({ owner: shown });
    expect(await sent(z.set(Card), new Set([model()]))).toEqual([shown]);
    expect(await sent(z.map(z.string(), Card), new Map([['a', model()]]))).toEqual({ a: shown });
    expect(await sent(v.object({ owner: v.object({ card: v.string() }) }), holder)).toEqual({
      owner: { card: '****' },
    });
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
    ['an instance that is coerced', z.coerce.string(), Buffer.from('hi'), 'hi'],
    ['an instance that is preprocessed', z.preprocess((money) => money.cents, z.int()), new Money(), 150],
    [
      'an instance under any',
      z.any().transform((url) => url.hostname),
      new URL('http://localhost/'),
      'localhost',
    ],
    [
      'a Date that a model has made text',
      z.object({ at: z.date() }),
      { toJSON: () => ({ at: iso }) },
      { at: iso },
    ],
  ])('may be declared either way: %s', async (_name, schema, value, expected) => {
    expect(await sent(z.object({ value: schema, since: z.date() }), { value, since: date })).toEqual({
      value: expected,
      since: iso,
    });
  });

  test('may be declared either way with no JSON Schema', async () => {
    const result = { at: date, price: new Money(), ids: new Set([1n]) };
    const expected = { at: iso, price: '1.50', ids: ['1'] };
    expect(
      await sent(v.object({ at: v.date(), price: v.instance(Money), ids: v.set(v.bigint()) }), result),
    ).toEqual(expected);
    expect(
      await sent(v.object({ at: v.string(), price: v.string(), ids: v.array(v.string()) }), result),
    ).toEqual(expected);
  });

  test('is never sent as its fields', async () => {
    for (const returns of [
      z.object({ price: z.object({ cents: z.int() }) }),
      v.object({ price: v.object({ cents: v.number() }) }),
      type({ price: { cents: 'number' } }),
    ])
      expect(await sent(returns, { price: new Money() })).toEqual(REFUSED);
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

test('a class with no encoding keeps its getters, whatever its other fields hold', async () => {
  class Account {
    #name = 'Ann';
    balance = new Money();
    tags = new Set(['a']);
    get name() {
      return this.#name;
    }
  }
  for (const returns of [
    z.object({ name: z.string().optional(), balance: z.string() }),
    v.object({ name: v.optional(v.string()), balance: v.string() }),
    type({ 'name?': 'string', balance: 'string' }),
  ])
    expect(await sent(returns, new Account())).toEqual({ name: 'Ann', balance: '1.50' });
});

describe('undeclared fields are dropped', () => {
  const Guest = type({ role: "'guest'", name: 'string' });
  const Staff = type({ role: "'staff'", name: 'string', salary: 'number' });
  const guest = { role: 'guest', name: 'Ann' };
  const staff = { role: 'staff', name: 'Bo', salary: 1 };
  const yupGuest = yup.object({ role: yup.string(), name: yup.string() });
  const yupPerson = yup.lazy(({ role }) =>
    role === 'guest' ? yupGuest : yupGuest.shape({ salary: yup.number() }),
  );
  const isStaff = ({ role }, context) => role === 'staff' || context.mustBe('staff');

  test.each([
    ['Yup', yup.array(yupPerson)],
    ['strict Yup', yup.tuple([yupGuest, yupPerson]).strict()],
    ['an ArkType union', Guest.or(Staff).array()],
    [
      'an ArkType pipe',
      Guest.or(Staff)
        .pipe((person) => ({ ...person }))
        .array(),
    ],
    ['a union of lists', type([Guest, Staff]).or([Staff, Staff])],
    [
      'a union that a predicate decides',
      type({ role: 'string', name: 'string', salary: 'number' }).narrow(isStaff).or(Guest).array(),
    ],
  ])('by %s', async (_name, returns) => {
    expect(
      await sent(returns, [
        { ...guest, salary: 2, pin: 1 },
        { ...staff, pin: 1 },
      ]),
    ).toEqual([guest, staff]);
  });

  test('by the pattern of their names', async () => {
    expect(await sent(type({ '[/^data-/]': Guest }), { 'data-a': { ...guest, pin: 1 }, pin: 1 })).toEqual({
      'data-a': guest,
    });
  });

  test.each([
    ['ArkType', type({ settings: 'object' })],
    ['Yup', yup.object({ settings: yup.object() })],
  ])('but not from what %s leaves open', async (_name, returns) => {
    const settings = { theme: { dark: true } };
    expect(await sent(returns, { settings, pin: 1 })).toEqual({ settings });
  });

  test('or else start-up warns', () => {
    const warnings = captureWarnings();
    const returns = { '~standard': { vendor: 'other', validate: (value) => ({ value }) } };
    routerOf({ a: expose({ returns }, () => {}), b: expose({ returns: v.string() }, () => {}) });
    signature({ returns }, () => {});
    expect(warnings).toEqual([
      expect.stringMatching(/^PECAN_UNFILTERED_RESULT Controller.a: .* other/),
      expect.stringMatching(/^PECAN_UNFILTERED_RESULT signature/),
    ]);
  });
});

describe('whatever stands between a schema and a model', () => {
  class Secret {
    #digits = '4111';
    get digits() {
      return this.#digits;
    }
    toString = () => this.#digits;
    toJSON() {
      return '****';
    }
  }
  const digits = { Zod: z.object({ digits: z.string() }), Valibot: v.object({ digits: v.string() }) };

  test.each([
    yup.object({ it: yup.object({ digits: yup.string() }) }),
    yup.lazy(() => yup.object({ it: yup.object({ digits: yup.string() }) })),
    z3.object({ it: z3.object({ digits: z3.string().toLowerCase() }) }).transform(({ it }) => it),
    v.object({ it: digits.Valibot }),
    z.object({ it: z.preprocess((value) => value, digits.Zod) }),
    z.preprocess((value) => ({ moved: value.it }), z.object({ moved: digits.Zod })),
    z.object({ all: z.set(digits.Zod) }),
    z.object({ it: z.coerce.string() }),
  ])('one that encodes as text is not opened (%#)', async (returns) => {
    expect(
      JSON.stringify(await sent(returns, { it: new Secret(), all: new Set([new Secret()]) })),
    ).not.toContain('4111');
  });

  const vCard = v.object({ card: v.string(), pin: v.optional(v.string()) });
  test.each([
    ...[v.nonNullable(vCard), v.pipe(v.any(), vCard), v.pipe(v.custom(Boolean), vCard)].map((it) =>
      toStandardJsonSchema(v.object({ it })),
    ),
    toStandardJsonSchema(v.required(v.partial(v.object({ it: vCard })))),
    toStandardJsonSchema(v.pipe(v.any(), v.object({ it: vCard }))),
    z.looseObject({}).pipe(z.object({ it: Card.omit({ id: true }) })),
    z3
      .record(z3.any())
      .pipe(z3.object({ it: z3.object({ card: z3.string(), pin: z3.string().optional() }) })),
  ])('one that encodes as an object stays masked (%#)', async (returns) => {
    expect(await sent(returns, { it: MODELS.toJSON() })).toEqual({ it: { card: '****' } });
  });

  class Price {
    cents = 150;
    toJSON() {
      return { amount: '1.50' };
    }
  }
  const inEuros = ({ cents }) => cents / 100;
  test.each([
    [z3.instanceof(Price).transform(inEuros), new Price()],
    [v.pipe(v.instance(Price), v.transform(inEuros)), new Price()],
    [z.codec(z.instanceof(Price), z.number(), { decode: inEuros, encode: () => new Price() }), new Price()],
    [z.instanceof(Price).transform(inEuros).pipe(z.number()), new Price()],
    [z.preprocess(inEuros, z.number()), new Price()],
    [z.union([z.instanceof(Price).transform(inEuros), z.object({ a: z.int() })]), new Price()],
    [z.union([z.instanceof(Money).transform(inEuros), z.string()]), new Money()],
    [yup.mixed((value) => typeof value === 'number').transform(inEuros), new Money()],
  ])('a schema that takes it whole gets the instance (%#)', async (returns, result) => {
    expect(await sent(returns, result)).toBe(1.5);
  });

  const at = new Date(0);
  test.each([
    z3.object({ a: z3.date(), b: z3.string().datetime(), c: z3.date() }),
    v.object({ a: v.date(), b: v.pipe(v.string(), v.isoTimestamp()), c: v.date() }),
    z.object({
      a: z.preprocess((value) => value ?? undefined, z.iso.datetime()),
      b: z.iso.datetime(),
      c: z.date(),
    }),
  ])('each date may be declared either way (%#)', async (returns) => {
    const iso = at.toISOString();
    expect(await sent(returns, { toJSON: () => ({ a: at, b: at, c: iso }) })).toEqual({
      a: iso,
      b: iso,
      c: iso,
    });
  });

  test("Yup's conditions and references are followed", async () => {
    const inner = yup
      .object()
      .when('kind', { is: 'a', then: (schema) => schema.shape({ id: yup.number() }) });
    const returns = yup.object({ kind: yup.string().strip(), it: inner, copy: yup.ref('it') });
    expect(await sent(returns, { kind: 'a', it: { id: 1, pin: 1 } })).toEqual({
      it: { id: 1 },
      copy: { id: 1 },
    });
  });
});
