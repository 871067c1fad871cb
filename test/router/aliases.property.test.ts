import { Agent } from 'node:http';
import express from 'express';
import * as pecan from 'express-pecan';
import { openApi } from 'express-pecan/openapi';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { listen, raw, routerOf } from '../support/http.js';
import { buildTree, EVERY_ARGUMENT, treeSpec } from '../support/random-trees.js';

const isId = (segment) => /^\d+$/.test(segment);
const onSegment = (change) => (request, n) => {
  const at = n % request.segments.length;
  return { ...request, segments: request.segments.with(at, change(request.segments[at], n)) };
};
const onPath = (change) => (request, n) => ({ ...request, segments: change(request.segments, n) });

const RESPELLINGS = {
  escape: onSegment((segment, n) =>
    segment.replace(
      /^\w/,
      (first) => `%${first.charCodeAt(0).toString(16)[n % 2 ? 'toUpperCase' : 'toString']()}`,
    ),
  ),
  lowerCase: onSegment((segment) => segment.toLowerCase()),
  upperCase: onSegment((segment) => segment.toUpperCase()),
  empty: onPath((segments, n) => segments.toSpliced(n % (segments.length + 1), 0, '')),
  slash: onPath((segments) =>
    segments.length > 1 && segments.at(-1) === '' ? segments.slice(0, -1) : [...segments, ''],
  ),
  index: onPath((segments) =>
    segments.at(-1) === ''
      ? segments.with(-1, 'index')
      : segments.map((name) => (name === 'index' ? '' : name)),
  ),
  moveId: onPath((segments, n) => {
    const starts = segments.flatMap((segment, at) =>
      isId(segment) && /^[a-z]/.test(segments[at + 1] ?? '') ? at : [],
    );
    const at = starts[n % starts.length];
    if (at === undefined) return segments;
    const next = segments.findIndex((segment, index) => index > at && isId(segment));
    return segments.toSpliced(next < 0 ? segments.length : next, 0, segments[at]).toSpliced(at, 1);
  }),
  extension: (request, n) => ({ ...request, extension: ['.json', '.JSON', '.html'][n % 3] }),
  queryMethod: (request) => ({
    ...request,
    method: 'POST',
    query: `${request.query}&_method=${request.verb.toLowerCase()}`,
  }),
  formMethod: (request) => ({ ...request, method: 'POST', body: `_method=${request.verb}` }),
  absolute: (request) => ({ ...request, origin: 'http://localhost' }),
};

const PREFIX = '/api';
/** Each puts the router at PREFIX, and the guard somewhere ahead of it. */
const MOUNTS = {
  direct: (guard, router) => guard(express(), PREFIX).use(PREFIX, router),
  router: (guard, router) => guard(express(), PREFIX).use(PREFIX, express.Router().use(router)),
  inRouter: (guard, router) => express().use(PREFIX, guard(express.Router(), '').use(router)),
  afterRouter: (guard, router) => express().use(PREFIX, guard(express.Router(), ''), router),
  subApp: (guard, router) => guard(express(), PREFIX).use(PREFIX, express().use(router)),
  inSubApp: (guard, router) => express().use(PREFIX, guard(express(), '').use(express.Router().use(router))),
  afterSubApp: (guard, router) => express().use(guard(express(), PREFIX)).use(express().use(PREFIX, router)),
};

const scenario = fc.record({
  operation: fc.nat(),
  mount: fc.constantFrom(...Object.keys(MOUNTS)),
  kind: fc.constantFrom('use', 'all', 'verb'),
  guardsOneRecord: fc.boolean(),
  spellings: fc.array(
    fc.array(fc.tuple(fc.constantFrom(...Object.keys(RESPELLINGS)), fc.nat(11)), {
      minLength: 1,
      maxLength: 3,
    }),
    { minLength: 10, maxLength: 10 },
  ),
});

test('no alias gets past a guard on the canonical URL, and a guard that passes runs once', async () => {
  let host;
  const server = await listen((req, res) => host(req, res));
  const agent = new Agent({ keepAlive: true });
  onTestFinished(() => agent.destroy());
  async function send({ origin = '', segments, extension = '', query, method, body }) {
    const headers = body ? { 'Content-Type': 'application/x-www-form-urlencoded' } : {};
    const options = { method, headers, body, agent };
    const first = await raw(server, `${origin}${PREFIX}/${segments.join('/')}${extension}${query}`, options);
    const answer = first.status === 308 ? await raw(server, first.headers.location, options) : first;
    expect(answer.status).toBeLessThan(500);
    return {
      call: `${answer.headers['x-ran']} ${answer.headers['x-call']}`,
      wasRedirected: first !== answer,
    };
  }

  const reachedBy = {};
  await fc.assert(
    fc.asyncProperty(
      treeSpec,
      fc.array(scenario, { minLength: 4, maxLength: 4 }),
      async (spec, scenarios) => {
        const root = buildTree(pecan, spec);
        const router = routerOf(root, { strict: false });
        const operations = Object.entries(openApi(root).paths).flatMap(([path, item]) =>
          Object.keys(item).map((verb) => [verb, path]),
        );

        for (const { operation, mount, kind, guardsOneRecord, spellings } of operations.length > 0
          ? scenarios
          : []) {
          const [verb, template] = operations[operation % operations.length];
          let count = 0;
          const path = template.replace(/\{.*?\}/g, () => ++count);
          const guarded = guardsOneRecord ? path : template.replace(/\{(.*?)\}/g, ':$1');
          let runs;
          let passes;
          const guard = (_req, res, next) => {
            runs++;
            return passes ? next() : res.sendStatus(403);
          };
          host = MOUNTS[mount](
            (app, prefix) => app[kind === 'verb' ? verb : kind](prefix + guarded, guard),
            router,
          );

          const plain = {
            segments: path.slice(1).split('/'),
            verb: verb.toUpperCase(),
            method: verb.toUpperCase(),
            query: '?',
          };
          passes = true;
          if ((await send(plain)).call.includes('undefined')) plain.query += EVERY_ARGUMENT;
          const target = (await send(plain)).call;
          expect(target).not.toContain('undefined');
          for (const steps of spellings) {
            const request = steps.reduce((soFar, [name, n]) => RESPELLINGS[name](soFar, n), plain);
            [runs, passes] = [0, true];
            const { call, wasRedirected } = await send(request);
            if (call !== target) continue;
            const shown = `${JSON.stringify(request)} for ${kind} ${verb} ${guarded}`;
            // The client's two requests may each meet the guard.
            expect(wasRedirected ? [1, 2] : [1], shown).toContain(runs);
            passes = false;
            expect((await send(request)).call, shown).not.toBe(target);
            const [name, n] = steps[0];
            if (JSON.stringify(RESPELLINGS[name](plain, n)) !== JSON.stringify(plain))
              reachedBy[name] = (reachedBy[name] ?? 0) + 1;
          }
        }
      },
    ),
    { seed: Number(process.env.SEED ?? 10), numRuns: 70, endOnFailure: true },
  );
  const { upperCase, ...effective } = RESPELLINGS;
  for (const name of Object.keys(effective)) expect(reachedBy[name], name).toBeGreaterThan(2);
});

const hostPath = fc.constantFrom('/', '/', '/books', '/books/:id', '/books/1', '/books/1.json');
const hostVerb = fc.constantFrom('all', 'post', 'delete', 'delete');
const signal = fc.constantFrom('pass', 'pass', 'pass', 'route', 'router', 'error', 'answer');
const { layers: hostLayers } = fc.letrec((tie) => ({
  layers: fc.array(tie('layer'), { minLength: 1, maxLength: 4 }),
  layer: fc.oneof(
    { maxDepth: 3 },
    fc.record({ kind: fc.constantFrom('use', 'use', 'param', 'onError'), path: hostPath, signal }),
    fc.record({
      kind: fc.constant('route'),
      path: hostPath,
      handlers: fc.array(fc.tuple(hostVerb, signal), { minLength: 1, maxLength: 3 }),
    }),
    fc.record({ kind: fc.constantFrom('Router', 'Router', 'app'), layers: tie('layers') }),
  ),
}));

/** Every handler is the same wrapper, so that its source tells nothing of the signal that it gives. */
function addLayers(host, layers, log, parentName) {
  const handler = (name, signal) => (_req, res, next) => {
    log.push(name);
    if (signal === 'answer') return res.sendStatus(403);
    next(signal === 'error' ? new Error(name) : signal === 'pass' ? undefined : signal);
  };
  for (const [at, { kind, path, signal, handlers, layers: inner }] of layers.entries()) {
    const name = `${parentName}.${at}`;
    const own = handler(name, signal);
    if (kind === 'use') host.use(path, own);
    else if (kind === 'param') host.param('id', own);
    else if (kind === 'onError') host.use(path, (_error, req, res, next) => own(req, res, next));
    else if (kind === 'route')
      handlers.reduce(
        (route, [verb, given], index) => route[verb](handler(`${name}.${index}`, given)),
        host.route(path),
      );
    else host.use(addLayers(kind === 'app' ? express() : express.Router(), inner, log, name));
  }
  return host;
}

test('no alias runs a handler that the canonical request would not have, however Routers and routes are left', async () => {
  let host;
  const server = await listen((req, res) => host(req, res));
  const agent = new Agent({ keepAlive: true });
  onTestFinished(() => agent.destroy());
  const log = [];
  const books = Object.assign(new pecan.RestController(), {
    delete: pecan.expose('json', (_id) => log.push('method')),
  });
  const router = routerOf({ books }, { strict: false });
  const handlersRunBy = async (app, method, url) => {
    host = app;
    await raw(server, url, { method, agent });
    return log.splice(0);
  };

  const seen = { replays: 0, served: 0 };
  await fc.assert(
    fc.asyncProperty(hostLayers, hostLayers, async (outer, inner) => {
      const hostWith = (last) =>
        addLayers(express().set('env', 'test'), outer, log, 'outer').use(
          addLayers(express.Router(), inner, log, 'inner').use(last),
        );
      const canonical = await handlersRunBy(hostWith(router), 'DELETE', '/books/1');
      for (const [method, url] of [
        ['POST', '/books/1?_method=DELETE'],
        ['DELETE', '/books/1.json'],
        ['DELETE', '/books//1'],
      ]) {
        // What Express runs before it reaches the router is not the router's doing.
        const byExpress = await handlersRunBy(
          hostWith((_req, res) => res.end()),
          method,
          url,
        );
        const byRouter = (await handlersRunBy(hostWith(router), method, url)).slice(byExpress.length);
        expect(canonical, `${method} ${url}`).toEqual(expect.arrayContaining(byRouter));
        seen.replays += Number(byRouter.some((name) => name !== 'method'));
        seen.served += Number(byRouter.includes('method'));
      }
    }),
    { seed: Number(process.env.SEED ?? 10), numRuns: Number(process.env.RUNS ?? 400) },
  );
  expect(seen.replays).toBeGreaterThan(50);
  expect(seen.served).toBeGreaterThan(50);
}, 120_000);
