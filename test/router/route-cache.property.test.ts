// The route cache, and each way of reading a body, must give the same results as the general case.
import express from 'express';
import * as pecan from 'express-pecan';
import { openApi } from 'express-pecan/openapi';
import fc from 'fast-check';
import * as v from 'valibot';
import { expect, onTestFinished, test, vi } from 'vitest';
import { z } from 'zod';
import { RouteCache } from '../../src/router/match/route-cache.js';
import { appOf, captureWarnings, listen, raw, routerOf, showError } from '../support/http.js';
import { buildTree, treeSpec } from '../support/random-trees.js';

const { abort, context, expose, redirect, secure } = pecan;
const runs = (count) => ({
  seed: Number(process.env.SEED ?? 15),
  numRuns: Number(process.env.RUNS ?? count),
});
const FORM = { 'Content-Type': 'application/x-www-form-urlencoded' };

async function answerOf(app, path, options) {
  const {
    status,
    headers: { date, ...headers },
    text,
  } = await raw(app, path, options);
  return { status, headers, text };
}

/** Compares the responses with the route cache on and off. `hits` counts the matches that came from the cache. */
function bothWays() {
  const { find } = RouteCache.prototype;
  const ways = { hits: 0, isOff: false };
  const spy = vi.spyOn(RouteCache.prototype, 'find').mockImplementation(function (...args) {
    const match = ways.isOff ? undefined : find.apply(this, args);
    ways.hits += Number(!!match);
    return match;
  });
  onTestFinished(() => spy.mockRestore());
  return Object.assign(ways, {
    async compare(app, path, options) {
      const short = await answerOf(app, path, options);
      ways.isOff = true;
      const general = await answerOf(app, path, options).finally(() => {
        ways.isOff = false;
      });
      expect(short, `${options.method} ${path}`).toEqual(general);
    },
  });
}

const controllersOf = (controller) => [
  controller,
  ...['shops', 'payouts'].flatMap((field) => (controller[field] ? controllersOf(controller[field]) : [])),
];
const stranger = () => ({ index: expose(() => 'stranger'), _default: expose(() => 'stranger') });
const replaceMethods = (controller) => {
  for (const [name, method] of Object.entries(controller))
    if (typeof method === 'function')
      controller[name] = secure(
        () => {},
        () => false,
      );
};
const CHANGES = [
  () => {},
  () => {},
  (controller) => {
    controller.shops = stranger();
  },
  (controller) => delete controller.payouts,
  (controller) => {
    controller[7] = stranger();
  },
  (controller) => {
    controller.edit ??= stranger();
  },
  (controller) => {
    controller.checkPermissions = () => context().route.ids[0] === '1';
  },
  (controller) => secure(controller, () => false),
  replaceMethods,
];

/** Random trees are sparse, so some have every REST method, a child of each kind, and ids that could be names. */
const fullSpec = fc.boolean().map((declaresArgs) => {
  const all = (names) =>
    Object.fromEntries(names.split(' ').map((name) => [name, { declaresArgs, extraIds: 1 }]));
  const rest = (below) => ({
    isRest: true,
    restMethods: all('getAll getOne get post put delete edit new pay'),
    below,
  });
  return rest({ shops: rest({}), payouts: { plainMethods: all('show'), below: {} } });
});

const requests = fc.record({
  ids: fc.infiniteStream(
    fc.constantFrom(
      '2',
      'shops',
      'payouts',
      'edit',
      'new',
      'pay',
      'show',
      'index',
      'a.json',
      'a.b',
      '%61',
      '%',
      '',
      '_x',
    ),
  ),
  tail: fc.constantFrom('', '', '/', '.json', '?p0=x', '?p1=x', '?_method=DELETE'),
  verb: fc.constantFrom(undefined, undefined, undefined, 'HEAD', 'POST', 'OPTIONS'),
  form: fc.constantFrom(undefined, undefined, 'p0=x', '_method=PUT'),
});

test('a cached route answers as the matcher does, whatever the ids and whatever has changed since', async () => {
  captureWarnings();
  const ways = bothWays();
  let router;
  const delegate = (req, res, next) => router(req, res, next);
  const app = await listen(appOf().use('/t/:tenant', delegate).use(delegate, showError));
  const cases = [
    fc
      .record({ shops: fc.oneof(treeSpec, fullSpec), payouts: treeSpec })
      .map((below) => ({ plainMethods: {}, below })),
    fc.constantFrom('', '/t/a'),
    fc.constantFrom(true, false, 'negotiated'),
    fc.constantFrom(...CHANGES),
    fc.nat(),
    fc.infiniteStream(requests),
  ];
  await fc.assert(
    fc.asyncProperty(...cases, async (spec, mount, extensions, change, where, variants) => {
      const root = buildTree(pecan, spec);
      router = routerOf(root, { extensions, strict: false });
      const routes = Object.entries(openApi(root).paths)
        .flatMap(([path, item]) => Object.keys(item).map((verb) => [mount + path, verb.toUpperCase()]))
        .filter(([path]) => !path.includes('%'))
        .slice(0, 24);
      for (const [path, method] of routes) await raw(app, path.replace(/{.*?}/g, '1'), { method });
      const controllers = controllersOf(root);
      change(controllers[where % controllers.length]);
      for (const [path, method] of routes) {
        const { ids, tail, verb, form } = variants.next().value;
        const usual = path.replace(/{.*?}/g, '7');
        await ways.compare(app, usual, { method });
        await ways.compare(
          app,
          path.replace(/{.*?}/g, () => ids.next().value),
          { method },
        );
        await ways.compare(app, usual + tail, {
          method: verb ?? method,
          body: form,
          headers: form ? FORM : {},
        });
      }
    }),
    { ...runs(40), unbiased: true, endOnFailure: true },
  );
  expect(ways.hits).toBeGreaterThan(200);
});

async function* chunks() {
  yield 'a';
}
const RESULTS = {
  json: () => ({ ...context().route, params: context().req.params, body: context().body }),
  nothing: () => {},
  bytes: () => Buffer.from('a'),
  stream: chunks,
  own: () => void context().res.send('own'),
  abort: () => abort(409),
  bug: () => JSON.parse('!'),
  moved: () => redirect('/go/json', { internal: true }),
  cycle: () => context().req,
};

test.each([
  {},
  { status: 201, returns: z.object({ method: z.string() }) },
  { body: z.object({ n: z.int() }), consumes: 'application/json' },
])('a method answers the same with and without the route cache (%#)', async (options) => {
  const ways = bothWays();
  const go = expose({ path: 'go/:how', args: ['how'], methods: ['POST'], ...options }, (how, _body) =>
    RESULTS[how](),
  );
  const later = expose(
    { path: 'later/:how', args: ['how'], methods: ['POST'], ...options },
    async (how, _body) => RESULTS[how](),
  );
  const app = await listen(appOf(routerOf({ go, later }), showError));
  for (const [type, body] of [
    ['application/json', '{"n":1}'],
    ['application/json', '{"n":"x"}'],
    ['application/json', '{'],
    ['multipart/form-data', 'x'],
    ['text/plain', ''],
  ]) {
    for (const path of Object.keys(RESULTS).flatMap((how) => [`/go/${how}`, `/later/${how}`]))
      await ways.compare(app, path, { method: 'POST', headers: { 'Content-Type': type }, body });
  }
  expect(ways.hits).toBeGreaterThan(80);
});

test('a body is read the same with a Content-Length as in chunks', async () => {
  const echo = expose('json', { consumes: '*/*' }, () => [context().req.body, context().req.readableEnded]);
  const app = await listen(appOf(routerOf({ echo }, { bodyLimit: 100_000 }), showError));
  const text = fc.oneof(
    fc.json(),
    fc.string({ unit: 'binary' }),
    fc.constantFrom('a=1&b=%FF', '\ufeff{}', `"${'é'.repeat(49_999)}"`, 'x'.repeat(100_001)),
  );
  const bytes = fc.oneof(
    fc
      .tuple(text, fc.constantFrom('utf8', 'utf8', 'utf16le', 'latin1'))
      .map(([value, encoding]) => Buffer.from(value, encoding)),
    fc.uint8Array().map((array) => Buffer.from(array)),
  );
  const types = fc.constantFrom(
    'application/json',
    'application/json; charset=latin1',
    'text/plain',
    FORM['Content-Type'],
    'image/png',
  );
  await fc.assert(
    fc.asyncProperty(
      bytes.filter(({ length }) => length > 0),
      types,
      async (body, type) => {
        const send = (more) =>
          raw(app, '/echo', { method: 'POST', body, headers: { 'Content-Type': type, ...more } }).then(
            ({ status, text }) => [status, text],
          );
        expect(await send({})).toEqual(await send({ 'Transfer-Encoding': 'chunked' }));
      },
    ),
    runs(200),
  );
});

test('JSON that the router has read is bound as the same JSON from an earlier parser is', async () => {
  let checks = 0;
  const isEven = ({ n }) => {
    checks++;
    return n % 2 === 0;
  };
  const Count = z.object({ n: z.int().default(0) });
  const schemas = [
    Count.refine(isEven),
    Count.refine(async (count) => isEven(count)),
    Count.transform(({ n }) => (n === 1 ? abort(409) : [n])).nullable(),
    z.object({ n: z.date() }).transform(({ n }) => n.getTime()),
    v.object({ n: v.number() }),
  ];
  const signatures = [undefined, ['id'], ['id', 'n?'], [{ id: z.int() }]];
  const root = Object.fromEntries(
    schemas.flatMap((body, one) =>
      signatures.map((args, other) => [
        `m${one}${other}`,
        expose('json', { args, body }, (_id, _body) => context().args),
      ]),
    ),
  );
  const app = await listen(
    appOf()
      .use('/direct', routerOf(root, { strict: false }))
      .use('/general', express.json({ strict: false }), routerOf(root, { strict: false })),
  );
  const field = fc.oneof(fc.nat(3), fc.constantFrom('2', '2030-01-31', null, [1]));
  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom(...Object.keys(root)),
      fc.constantFrom('/7', '/7', '/7/8', '?id=7', ''),
      fc.oneof(field, fc.record({ n: field }), fc.record({ n: fc.nat(3), id: field })),
      async (name, ids, value) => {
        const options = {
          method: 'POST',
          headers: { 'Content-Type': 'application/json' },
          body: JSON.stringify(value),
        };
        const outcomeAt = async (mount) => {
          checks = 0;
          const { status, text } = await raw(app, `${mount}/${name}${ids}`, options);
          return { status, text: text.replace(mount, ''), checks };
        };
        expect(await outcomeAt('/direct')).toEqual(await outcomeAt('/general'));
      },
    ),
    { ...runs(400), examples: Object.keys(root).map((name) => [name, '/7', { n: '2030-01-31' }]) },
  );
});

test('an action that has not been asked for yet is not taken for an id', async () => {
  const books = Object.assign(new pecan.RestController(), {
    getOne: expose((id) => id),
    new: expose(() => 'A form'),
  });
  const app = await listen(appOf(routerOf({ books })));
  await app.get('/books/1').expect(200, '1');
  await app.get('/books/new').expect(200, 'A form');
});

test.each(["http://localhost/users/o'neil", "/users/o'neil?a#b"])(
  '%j, which Express parses otherwise, meets the guard',
  async (target) => {
    const users = Object.assign(new pecan.RestController(), { getOne: expose((id) => id) });
    const app = await listen(
      appOf()
        .use("/users/o'neil", (_req, res) => res.sendStatus(403))
        .use(routerOf({ users }, { strict: false })),
    );
    await app.get('/users/1').expect(200);
    expect((await raw(app, target)).status).toBe(403);
  },
);

test("a throw from the host's own next is handed to it as an error", async () => {
  const router = routerOf({ _lookup: expose(async (_id) => {}) });
  const app = await listen(
    appOf((req, res, next) => router(req, res, (error) => next(error ?? JSON.parse('!'))), showError),
  );
  await app.get('/none').expect(500, /forwarded/);
});

test('an error on the request in mid-body is a 400', async () => {
  const failSoon = (req, _res, next) => {
    next();
    return req.emit('error', new Error('quota'));
  };
  const app = await listen(appOf(failSoon, routerOf({ index: expose({ methods: ['POST'] }, () => 'ran') })));
  await app.post('/').send({}).expect(400, /quota/);
});
