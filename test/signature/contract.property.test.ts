import { abort, encodeJson, expose } from 'express-pecan';
import { openApi } from 'express-pecan/openapi';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { appOf, captureReports, listen, routerOf } from '../support/http.js';
import { answerChecker } from '../support/openapi.js';
import { BUILDERS, outlines, pairsOf, valuesOf } from '../support/random-schemas.js';

const RUNS = { seed: Number(process.env.SEED ?? 13), numRuns: Number(process.env.RUNS ?? 20) };
const cases = outlines.chain((outline) =>
  fc.tuple(fc.constant(outline), fc.array(valuesOf(outline), { minLength: 2, maxLength: 2 })),
);
const SPELLINGS = [
  (above, key) => `${above}[${key}]`,
  (above, key) => `${above}${typeof key === 'number' ? '-' : '.'}${key}`,
];

/** One server, whose router each case replaces. */
async function openHost() {
  let router;
  const app = await listen(appOf((req, res, next) => router(req, res, next)));
  return Object.assign(app, {
    serve: (root, options?) => {
      router = routerOf(root, options);
    },
  });
}

class Ruled {}
const types = [[Ruled, (model) => model.shown]];
const ENCODINGS = [
  (shown) => shown,
  (shown, hidden) => Object.assign(Object.create({ toJSON: () => shown }), hidden),
  (shown, hidden) => Object.assign(Object.create({ __json__: () => shown }), hidden),
  (shown, hidden) => Object.assign(new Ruled(), hidden, { shown }),
];

/** `value` as models, with undeclared fields, some named as in other branches, and with `other` as their private state. */
function disguise(value, outline, other, encodings) {
  if (Array.isArray(value)) return value.map((item) => disguise(item, outline, other, encodings));
  if (outline.name || value === null) return value;
  const fields = { tag: { of: { name: 'int' } }, next: { of: outline }, ...outline.branches[value.tag] };
  const undeclared = ['a', 'b', 'c', 'pin']
    .filter((name) => !(name in fields))
    .map((name) => [name, 'undeclared']);
  const declared = Object.entries(value).map(([name, field]) => [
    name,
    disguise(field, fields[name].of, other, encodings),
  ]);
  return encodings.next().value(Object.fromEntries([...declared, ...undeclared]), { ...value, ...other });
}

describe.each(Object.entries(BUILDERS))('with any schema of %s', (_library, build) => {
  test('a valid value survives a query, a form and JSON', async () => {
    const app = await openHost();
    const property = fc.asyncProperty(
      cases,
      fc.constantFrom(...SPELLINGS),
      async ([outline, values], spell) => {
        const [schema, received] = [build(outline), []];
        const keep = (options) => expose(options, (value) => void received.push(value));
        app.serve({ query: keep({ query: schema }), body: keep({ body: schema }) });
        for (const value of values) {
          const text = (isForm) => String(new URLSearchParams(pairsOf(value, outline, isForm, spell)));
          fc.pre(text(false).length < 12_000);
          await app.get(`/query?${text(false)}`).expect(204, '');
          await app.post('/body').type('form').send(text(true)).expect(204, '');
          await app.post('/body').type('json').send(encodeJson(value)).expect(204, '');
          expect(received.splice(0)).toEqual([value, value, value]);
        }
      },
    );
    await fc.assert(property, RUNS);
  });

  test('returns sends nothing that is undeclared, or that an encoding hides', async () => {
    const app = await openHost();
    const property = fc.asyncProperty(
      cases,
      fc.infiniteStream(fc.constantFrom(...ENCODINGS)),
      async ([outline, [value, other]], encodings) => {
        const result = disguise(value, outline, other, encodings);
        app.serve({ index: expose('json', { returns: build(outline) }, () => result) }, { json: { types } });
        await app.get('/').expect(200, JSON.parse(encodeJson(value)));
      },
    );
    await fc.assert(property, RUNS);
  });

  test('every answer is valid by the document', async () => {
    captureReports();
    const app = await openHost();
    const property = fc.asyncProperty(cases, async ([outline, [value, data]]) => {
      const schema = build(outline);
      const outcomes = {
        echo: (body) => body,
        clash: () => abort(409, 'Taken', { data }),
        gone: () => abort(410),
        wrong: () => ({}),
      };
      const root = {
        go: expose(
          'json',
          { path: 'go/:how', args: ['how'], body: schema, returns: schema, errors: { 409: schema } },
          (how, body) => outcomes[how](body),
        ),
      };
      const problems = { invalidStatus: 422, unexpected: true };
      app.serve(root, { problems });
      const check = answerChecker(openApi(root, { problems, strict: true }), '/go/{how}', 'post');
      const post = (how, text = encodeJson(value), type = 'json') =>
        app.post(`/go/${how}`).type(type).send(text);
      const answers = await Promise.all([
        ...Object.keys(outcomes).map((how) => post(how)),
        post('echo', '{"a":[{}]}'),
        post('echo', '{'),
        post('echo', 'x', 'png'),
      ]);
      expect(answers.map(({ status }) => status)).toEqual([200, 409, 410, 500, 422, 400, 415]);
      expect(answers.flatMap(check)).toEqual([]);
    });
    await fc.assert(property, RUNS);
  });
});
