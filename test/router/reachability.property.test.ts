import { context, expose, RestController, secure, unlocked } from 'express-pecan';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { raw, serveTree } from '../support/http.js';

const LOCKS = fc.constantFrom('none', 'none', 'secure', 'unlocked');
const { tree } = fc.letrec((tie) => ({
  tree: fc.record({
    isRest: fc.boolean(),
    secured: fc.boolean(),
    lock: LOCKS,
    methods: fc.dictionary(fc.constantFrom('index', 'show', 'get', 'post', '_default', '_hidden'), LOCKS, {
      minKeys: 1,
    }),
    children: fc.oneof(
      { maxDepth: 3, depthSize: 'xlarge' },
      fc.constant({}),
      fc.dictionary(fc.constantFrom('a', 'b', '_lookup', '_private'), tie('tree'), { minKeys: 1 }),
    ),
  }),
}));

const HOSTILE = [
  'plain',
  'getter',
  'service',
  'run',
  'constructor',
  '__proto__',
  'prototype',
  'toString',
  'valueOf',
  'call',
  'checkPermissions',
  '_private',
  '_hidden',
  '_lookup',
  '_default',
  '',
  '..',
  '%2e%2e',
  '%5Fhidden',
  '%00',
  '%zz',
];
const segment = fc.oneof(
  { weight: 3, arbitrary: fc.constantFrom('a', 'b', '7', 'show', 'index') },
  fc.constantFrom(...HOSTILE),
);
const request = fc.record({
  segments: fc.array(segment, { maxLength: 4 }),
  ending: fc.constantFrom('', '/', '/', '.json', '.js', '?_method=get', '?_method=constructor'),
  method: fc.constantFrom('GET', 'POST', 'HEAD', 'OPTIONS'),
  refused: fc.subarray([0, 1, 2, 3]),
});

/** Builds a controller whose methods know, by a count of their own, which checks stand before them. */
function build(spec, needed, log, strict) {
  const newCheck = () => {
    const id = log.checks++;
    const check = async () => {
      const passes = !context().req.headers['x-refused'].includes(id % 4);
      const { locals } = context().res;
      if (passes) locals.passed = [...(locals.passed ?? []), id];
      return passes;
    };
    return { id, check };
  };
  const own = spec.secured ? newCheck() : undefined;
  // A strict router refuses an `unlocked` that has no `checkPermissions` to lift.
  const mayUnlock = !strict || own;
  const behind = (lock, make) => {
    if (lock === 'unlocked' && mayUnlock) return unlocked(make(needed));
    if (lock !== 'secure') return make(own ? [...needed, own.id] : needed);
    const { id, check } = newCheck();
    return secure(make([...needed, id]), check);
  };
  const audit = (ids) => {
    log.runs++;
    for (const id of ids)
      if (!context().res.locals.passed?.includes(id)) log.faults.push(`check ${id} was skipped`);
  };
  const trap = (what) => () => void log.faults.push(`${what} ran`);

  const controller = Object.assign(spec.isRest ? new RestController() : {}, {
    plain: trap('an unexposed method'),
    service: { run: trap('a service') },
  });
  Object.defineProperty(controller, 'getter', { enumerable: true, get: trap('a getter') });
  if (own) controller.checkPermissions = own.check;
  // A strict router refuses an optional id above a child, and a plain controller's `get` or `post` without `methods`.
  const options = strict ? { methods: spec.isRest ? undefined : ['GET', 'POST'] } : { args: ['id?'] };
  for (const [name, lock] of Object.entries(spec.methods)) {
    controller[name] = behind(lock, (ids) =>
      expose('json', options, name === '_hidden' ? trap('a private method') : () => audit(ids)),
    );
  }
  for (const [name, child] of Object.entries(spec.children)) {
    if (name === '_private') controller[name] = { index: expose(trap('a private child')) };
    else if (name !== '_lookup')
      controller[name] = behind(child.lock, (ids) => build(child, ids, log, strict));
    else
      controller[name] = behind(child.lock, (ids) =>
        expose((id, ...rest) => {
          audit(ids);
          return id === '7' && [build(child, ids, log, strict), rest];
        }),
      );
  }
  return controller;
}

test.each([true, false])(
  'no URL reaches an unexposed function, runs a getter or skips a check (strict: %s)',
  async (strict) => {
    const log = { checks: 0, runs: 0, faults: [] };
    const statuses = new Set();
    await fc.assert(
      fc.asyncProperty(tree, fc.array(request, { minLength: 40, maxLength: 40 }), async (spec, requests) => {
        log.faults = [];
        const app = await serveTree(build(spec, [], log, strict), { strict });
        for (const { segments, ending, method, refused } of requests) {
          const { status } = await raw(app, `/${segments.join('/')}${ending}`, {
            method,
            headers: { 'X-Refused': `[${refused}]` },
          });
          statuses.add(status);
          expect(status).toBeLessThan(500);
        }
        expect(log.faults).toEqual([]);
      }),
      { seed: 20, numRuns: 80 },
    );
    expect(log.runs).toBeGreaterThan(300);
    expect([...statuses]).toEqual(expect.arrayContaining([204, 401, 404, 405]));
  },
);
