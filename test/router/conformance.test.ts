// The fixture holds generated trees, requests against them, and what Python's Pecan 1.8 answered.
import { readFileSync } from 'node:fs';
import { context, expose, RestController, secure, SecureController, unlocked, when } from 'express-pecan';
import { expect, test } from 'vitest';
import { raw, serveTree } from '../support/http.js';

const suites = JSON.parse(readFileSync(new URL('fixtures/pecan-answers.json', import.meta.url), 'utf8'));

const TYPES = { html: 'text/html', text: 'text/plain' };
const offer = (kind) =>
  kind === 'json' ? { template: 'json' } : { template: 'echo:', contentType: TYPES[kind] };
const hasKey = (key) => () => context().req.headers['x-keys']?.split(',').includes(key);

function guarded(target, key, isUnlocked) {
  if (key) return secure(target, hasKey(key));
  return isUnlocked ? unlocked(target) : target;
}

function reporter(ran, { offers, args, route, arity = 0 }, markTop) {
  const fn = Object.defineProperty((...given) => ({ ran, args: given }), 'length', { value: arity });
  const [top, ...lower] = offers.map(offer);
  for (const options of lower.reverse()) expose(options, fn);
  return markTop({ ...top, args, route }, fn);
}

function controllerFor(node, path) {
  const controller = node.rest ? new RestController() : node.guard ? new SecureController() : {};
  if (node.guard) controller.checkPermissions = hasKey(node.guard);
  controller._customActions = node.customActions;
  for (const [name, method] of Object.entries(node.methods)) {
    controller[name] = guarded(reporter(`${path}.${name}`, method, expose), method.guard, method.unlocked);
    for (const [verb, handler] of Object.entries(method.when ?? {})) {
      controller[`${name} ${verb}`] = reporter(`${path}.${name}:${verb}`, handler, (...rest) =>
        when(name, verb, ...rest),
      );
    }
  }
  for (const [name, child] of Object.entries(node.children)) {
    controller[name] = guarded(controllerFor(child, `${path}.${name}`), child.edgeGuard, child.edgeUnlocked);
  }
  if (node.lookup) {
    controller._lookup = expose(
      (id, ...rest) => /^\d+$/.test(id) && [controllerFor(node.lookup, `${path}(${id})`), rest],
    );
  }
  return controller;
}

test.each(suites.map((suite, index) => [index, suite]))(
  'tree %i answers as Pecan does',
  async (_index, { tree, cases }) => {
    const echo = { render: (_template, namespace) => JSON.stringify(namespace) };
    const app = await serveTree(controllerFor(tree, 'root'), { renderers: { echo }, strict: false });
    for (const { url, expect: recorded, ...sent } of cases) {
      const { status, headers, text } = await raw(app, url, sent);
      const got = { status, location: headers.location };
      if (status === 200)
        Object.assign(got, { type: headers['content-type'].split(';')[0] }, JSON.parse(text));
      expect(got, `${sent.method} ${url}`).toEqual(recorded);
    }
  },
);
