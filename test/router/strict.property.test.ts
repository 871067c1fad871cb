// A strict router must serve what Express serves when it is given the router's listing as plain routes.
import { Agent } from 'node:http';
import express from 'express';
import { context, expose, fromExpress, mountAt, RestController, when } from 'express-pecan';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { listen, raw, routerOf } from '../support/http.js';
import { express5, listingOf } from '../support/listing.js';

const VERBS = ['GET', 'POST', 'PUT', 'DELETE', 'HEAD'];
const NAMES = ['a', 'b', 'new', 'edit', 'é'];
/** Each `$` becomes a param's name. */
const MOUNT_PIECES = [
  '/a',
  '/b',
  '/_c',
  '/:$',
  '/:$',
  '/:$.svc',
  '/v:$',
  '/s\\(:$\\)',
  '/:$...:$',
  '/:$-:$',
  '{/:$}',
  '{/a}',
];
const PATH_PIECES = [...MOUNT_PIECES, '/*$', '/*$.svc', '{/*$}', '/:${.:$}'];
const IDS = [
  '1',
  '007',
  'x.json',
  'x.svc',
  'v2',
  's(3)',
  'p...q',
  'p-q-r',
  '%31',
  'a%2Fb',
  '%C3%A9',
  '%',
  'index',
  'a',
  'b',
  'new',
  '_c',
  '..',
];

const some = (item, maxLength) => fc.array(item, { maxLength });
const patternSpec = (pieces) => some(fc.constantFrom(...pieces), 3);
const verb = fc.constantFrom(...VERBS);
const { controller: treeSpec } = fc.letrec((tie) => {
  const child = fc.oneof(
    { maxDepth: 2, depthSize: 'large' },
    fc.constant(undefined),
    tie('controller'),
    tie('controller'),
  );
  return {
    controller: fc.record({
      isRest: fc.boolean(),
      idCount: fc.constantFrom(0, 1, 1, 1, 2),
      roles: fc.subarray(['getAll', 'getOne', 'new', 'edit', 'post', 'put', 'delete', 'head', 'b']),
      named: fc.uniqueArray(
        fc.tuple(
          fc.constantFrom(...NAMES, 'index'),
          verb,
          fc.constantFrom([], ['x'], ['x', 'y?'], ['...x']),
          fc.option(verb),
        ),
        { maxLength: 2, selector: ([name]) => name },
      ),
      declared: some(fc.tuple(patternSpec(PATH_PIECES), verb, fc.boolean()), 3),
      children: some(fc.tuple(fc.constantFrom('c', 'a'), child), 2),
      mounted: some(fc.tuple(patternSpec(MOUNT_PIECES), child), 2),
    }),
  };
});

function build(spec, inherited = [], counter = { next: 0 }) {
  const fresh = () => `p${counter.next++}`;
  const controller = spec.isRest ? new RestController() : {};
  const owner = `C${counter.next++}`;
  Object.defineProperty(controller, 'constructor', { value: { name: owner } });
  const answer = (name, res = context().res) =>
    void res.set('X-Reached', describeReach(`${owner}.${name}`, res.req)).end();
  const method = (name, options) => {
    controller[name] = expose(options, () => answer(name));
  };
  const textOf = (pieces, names = []) =>
    pieces.join('').replaceAll('$', () => {
      names.push(fresh());
      return names.at(-1);
    });

  const own =
    spec.isRest && spec.roles.includes('getOne') ? Array.from({ length: spec.idCount || 1 }, fresh) : [];
  for (const role of spec.isRest ? spec.roles : [])
    method(role, { args: [...inherited, ...(['getAll', 'new', 'post'].includes(role) ? [] : own)] });
  if (spec.isRest && spec.roles.includes('b')) controller._customActions = { b: ['POST', 'GET'] };
  for (const [name, verb, args, other] of spec.isRest ? [] : spec.named) {
    method(name, { methods: [verb], args: [...inherited, ...args] });
    const handler = `_when${fresh()}`;
    const optional = args.map((arg) => arg.replace('y?', 'z?'));
    if (other)
      controller[handler] = when(name, other, { args: [...inherited, ...optional] }, () => answer(handler));
  }
  for (const [pieces, verb, isExpress] of spec.declared) {
    const [name, options] = [fresh(), { path: textOf(pieces), methods: [verb] }];
    if (isExpress)
      controller[name] = expose(
        options,
        fromExpress((_req, res) => answer(name, res)),
      );
    else method(name, options);
  }
  for (const [field, child] of spec.children)
    if (child) controller[field] ??= build(child, [...inherited, ...own], counter);
  for (const [pieces, child] of spec.mounted) {
    const names = [];
    const pattern = textOf(pieces, names);
    if (child) controller[fresh()] = mountAt(build(child, [...inherited, ...names], counter), pattern);
  }
  return controller;
}

const describeReach = (handler, { params }) =>
  encodeURIComponent(JSON.stringify([handler, Object.entries(params).sort()]));

const CHANGES = [
  ...Array(6).fill((segments) => segments),
  (segments) => [...segments, ''],
  (segments) => [...segments, '', ''],
  (segments) => [...segments, 'index'],
  (segments) => segments.with(-1, `${segments.at(-1)}.json`),
  (segments, at) => segments.toSpliced(at, 0, ''),
  (segments, at) => segments.toSpliced(at, 1),
  (segments, at, id) => segments.toSpliced(at, 0, id),
  (segments, at, id) => segments.with(at, id),
  (segments, at) => segments.with(at, segments[at].toUpperCase()),
  (segments, at) =>
    segments.with(
      at,
      segments[at].replace(/^\w/, (first) => `%${first.charCodeAt(0).toString(16)}`),
    ),
  (segments, at) => segments.with(at, `${segments[at]}#x`),
];
const requestSpec = fc.record({
  row: fc.nat(),
  verb: fc.option(fc.constantFrom(...VERBS, 'PATCH'), { freq: 2 }),
  ids: fc.array(fc.constantFrom(...IDS), { minLength: 5, maxLength: 5 }),
  change: fc.constantFrom(...CHANGES),
  at: fc.nat(),
  query: fc.constantFrom('', '', '?_method=DELETE', '?x=1'),
});

function requestFor({ row, verb, ids, change, at, query }, rows) {
  const { path, method } = rows[row % rows.length];
  let used = 0;
  const id = () => ids[used++ % ids.length];
  const filled = path.replace(/\{(\*?)\w+\}/g, (_all, star) => (star && at % 2 ? `${id()}/${id()}` : id()));
  const segments = filled.slice(1).split('/');
  return { method: verb ?? method, url: `/${change(segments, at % segments.length, id()).join('/')}`, query };
}

test.each([
  ['straight', (router) => router],
  ['behind a function', (router) => (req, res, next) => router(req, res, next)],
])('mounted %s, it reaches the handler that Express does, with the same params', async (how, wrap) => {
  const apps = {};
  const [ours, plain] = await Promise.all(
    ['ours', 'plain'].map((name) => listen((req, res) => apps[name](req, res))),
  );
  const agent = new Agent({ keepAlive: true });
  onTestFinished(() => agent.destroy());
  const counts = { trees: 0, reached: 0, unreached: 0 };

  const holds = async (spec, requests) => {
    const root = build(spec);
    let router;
    try {
      router = routerOf(root, { forceCanonical: false });
    } catch (error) {
      return void expect(error.code, error.message).toBe('PECAN_ROUTE_CLASH');
    }
    const { rows } = listingOf(root);
    if (rows.length === 0) return;
    counts.trees++;
    apps.ours = express().set('env', 'test').use(wrap(router));
    apps.plain = express5().set('env', 'test').enable('case sensitive routing');
    for (const { method, pattern, handler } of rows)
      apps.plain[method.toLowerCase()](pattern, (req, res) =>
        res.set('X-Reached', describeReach(handler, req)).end(),
      );

    for (const { method, url, query } of requests.map((request) => requestFor(request, rows))) {
      // Express's route '/' also takes '//'. We take no empty segment.
      if (/^\/\/(#|$)/.test(url)) continue;
      const [actual, expected] = await Promise.all(
        [ours, plain].map((app) => raw(app, url + query, { method, agent })),
      );
      const reached = ({ headers }) => decodeURIComponent(headers['x-reached'] ?? '');
      // A method may still miss an argument that is not in the path.
      if (actual.status === 400 && (method === 'HEAD' || actual.text.includes('Required, but missing')))
        continue;
      expect(reached(actual), `${method} ${url}`).toBe(reached(expected));
      counts[reached(actual) ? 'reached' : 'unreached']++;
    }
  };
  await fc.assert(
    fc.asyncProperty(treeSpec, fc.array(requestSpec, { minLength: 20, maxLength: 20 }), holds),
    {
      seed: Number(process.env.SEED ?? 1) + how.length,
      numRuns: Number(process.env.RUNS ?? 70),
      endOnFailure: true,
    },
  );
  expect(counts.trees).toBeGreaterThan(25);
  expect(Math.min(counts.reached, counts.unreached)).toBeGreaterThan(100);
});
