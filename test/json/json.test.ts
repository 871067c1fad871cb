import { encodeJson, expose, jsonify } from 'express-pecan';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { appOf, listen, routerOf, thrownBy } from '../support/http.js';

class Money {
  cents = 150n;
  __json__() {
    return { cents: this.cents, at: new Date(0) };
  }
  toJSON() {
    return 'unused';
  }
}
const types = [[Money, (money) => `${money.cents}c`]];

describe('encodeJson', () => {
  test('gives exactly what JSON.stringify gives for plain data', () => {
    const data = fc.anything({
      withDate: true,
      withBoxedValues: true,
      withNullPrototype: true,
      withSparseArray: true,
      withTypedArray: true,
      withUnicodeString: true,
    });
    fc.assert(
      fc.property(data, (value) => encodeJson(value) === JSON.stringify(value)),
      { seed: 6, numRuns: 1000 },
    );
    for (const toJSON of [
      (key) => key,
      () => new Date(0),
      () => undefined,
      function () {
        return this;
      },
    ]) {
      const value = { field: { a: 1, toJSON }, list: [{ toJSON }] };
      expect(encodeJson(value)).toBe(JSON.stringify(value));
    }
  });

  test('tries types, then __json__, then toJSON, then the built-ins, at any depth', () => {
    expect(encodeJson([new Map([[1, new Set([new Money()])]])], { types })).toBe('[{"1":["150c"]}]');
    expect(encodeJson(new Money())).toBe('{"cents":"150","at":"1970-01-01T00:00:00.000Z"}');
    expect(encodeJson({ toJSON: () => new Set([1n]) })).toBe('["1"]');
    expect(encodeJson(new URLSearchParams('a=1&b=2&b=3'))).toBe('{"a":"1","b":["2","3"]}');
    expect(
      encodeJson([new Date(5), 7n], {
        types: [
          [Date, Number],
          [BigInt, Number],
        ],
      }),
    ).toBe('[5,7]');
  });

  test('leaves its input as it was, and keeps a field called __proto__', () => {
    const value = Object.assign(JSON.parse('{"__proto__":{"a":1}}'), { list: Object.freeze([1n]) });
    expect(encodeJson(Object.freeze(value))).toBe('{"__proto__":{"a":1},"list":["1"]}');
  });

  test('names the path of a cycle, but takes shared and deep data', () => {
    const author = { books: [] };
    author.books.push({ __json__: () => ({ author }) });
    expect(thrownBy(() => encodeJson({ author }))).toMatchObject({
      code: 'PECAN_JSON_CYCLE',
      message: expect.stringContaining('$.author.books[0].author'),
    });
    const shared = {};
    const deep = Array.from({ length: 500 }).reduce((inner) => [inner, shared], shared);
    expect(encodeJson(deep)).toBe(JSON.stringify(deep));
  });
});

describe('jsonify', () => {
  test("serves res.json and res.send, with the host's settings", async () => {
    const host = appOf(jsonify({ types })).set('json spaces', 1);
    const app = await listen(
      host
        .get('/json', (_req, res) => res.json([new Money()]))
        .get('/send', (_req, res) => res.status(201).send(new Set([1n]))),
    );
    await app.get('/json').expect(200, '[\n "150c"\n]');
    await app.get('/send').expect(201, ['1']);
  });

  test('its types reach the router, whose own come first', async () => {
    const root = () => ({ index: expose('json', () => [new Money()]) });
    const host = appOf(jsonify({ types })).use(
      '/own',
      routerOf(root(), { json: { types: [[Money, () => 'own']] } }),
    );
    const app = await listen(host.use(routerOf(root())));
    await app.get('/').expect(['150c']);
    await app.get('/own/').expect(['own']);
  });
});
