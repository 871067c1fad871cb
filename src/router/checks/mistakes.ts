// Finds things in a controller that look as if they guard or route, and do not.
import { isOfFrozenSecuredObject } from '../../controllers/carried-checks.js';
import { chainOf, findProperty, metadataOfController } from '../../controllers/metadata.js';
import { isObject } from '../../core/options.js';
import { hints, mistakes, type Warning } from '../../core/warnings.js';
import { opaqueSchemasAmong } from '../../signature/opaque-schemas.js';
import type { Branch } from '../tree/branch.js';
import { isResolver, type Endpoint } from '../tree/endpoint.js';
import { childOf } from '../tree/fields.js';
import { checksAmong } from '../tree/guards.js';
import { lostProtection, weakerOverrides } from './lost-protection.js';
import type { Node } from '../tree/node.js';

/** Returns a warning for each likely mistake in this branch's controller. */
export function mistakesAt(branch: Branch): Warning[] {
  const { node } = branch;
  return [
    ...mistakes('PECAN_NO_EFFECT', [...ignoredMetadata(node), ...hiddenLists(node)]),
    ...mistakes('PECAN_LOST_CHECK', [...frozenCopy(branch), ...lostProtection(branch)]),
    ...hints('PECAN_LOST_CHECK', [...weakerOverrides(node), ...refilledFields(node)]),
    ...hints('PECAN_NO_EFFECT', lookalikes(node)),
    ...hints('PECAN_NOT_REST', restMethodsOutsideRest(node)),
    ...[...node.table.endpoints.values()].flatMap(weakSchemas),
  ];
}

function weakSchemas({ label, options, parameters = [], resultFilter }: Endpoint): Warning[] {
  const inputs = [options.query, options.body, options.headers, ...parameters.map(({ schema }) => schema)];
  return opaqueSchemasAmong(inputs).concat(resultFilter?.warningFor(label) ?? []);
}

function classesOf({ controller }: Node): object[] {
  return chainOf(controller)
    .slice(1)
    .flatMap(
      (prototype) =>
        (Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value as object | undefined) ?? [],
    );
}

function* ignoredMetadata({ controller, table, rest, secured }: Node): Generator<string> {
  for (const [member, metadata] of table.metadata) {
    if (metadata.unlocked && !secured && metadataOfController(controller)?.checks?.length)
      yield `${table.name}.${member} is unlocked, but secure() on ${table.name} covers all that is in it. Give ${table.name} a checkPermissions method in place of that.`;
  }
  for (const endpoint of table.endpoints.values()) {
    const { label, options, metadata } = endpoint;
    if (
      options.route &&
      rest?.rules.some((rule) => rule.endpoint === endpoint) &&
      !rest.rules.some(({ suffix }) => suffix === options.route)
    )
      yield `${label}: 'route' is ignored, since a RestController goes by this method's name. For a URL of its own, make it one of _customActions.`;
    if (isResolver(endpoint) && options.use)
      yield `${label}: 'use' never runs here. Put the middlewares in a controller's __use__.`;
    for (const { base } of metadata.when ?? []) {
      if (isResolver({ name: base }))
        yield `${label} never runs, since ${base} takes no when handlers. Put it on the controller that ${base} returns.`;
    }
  }
}

const isMiddleware = (item: unknown): boolean => typeof item === 'function';
const isHook = (item: unknown): boolean =>
  isObject(item) && ['onRoute', 'before', 'after', 'onError'].some((phase) => phase in item);

const SPECIAL_LISTS = [
  { meant: '__use__', names: ['use', '_use', '__use', 'middleware', 'middlewares'], isItem: isMiddleware },
  { meant: '__hooks__', names: ['hooks', '_hooks', '__hooks'], isItem: isHook },
];

function listIn(holder: object, member: string): unknown[] {
  const value: unknown = findProperty(holder, member)?.value;
  return Array.isArray(value) ? value : [];
}

function* hiddenLists(node: Node): Generator<string> {
  const { controller, table } = node;
  const [type = {}] = classesOf(node);
  for (const { meant } of SPECIAL_LISTS) {
    if (meant in controller && listIn(type, meant).some((item) => !listIn(controller, meant).includes(item)))
      yield `${table.name}.${meant} is a field, and so takes the place of the static list. Make it static too, and both will run.`;
  }
}

function* lookalikes(node: Node): Generator<string> {
  const { controller, table } = node;
  const [type = {}] = classesOf(node);
  for (const { meant, names, isItem } of SPECIAL_LISTS) {
    for (const member of meant in controller || meant in type ? [] : names) {
      if ([...listIn(controller, member), ...listIn(type, member)].some(isItem))
        yield `${table.name}.${member} is an ordinary field, so nothing in it runs. Rename it to ${meant}.`;
    }
  }
  if (extendsForeignRest(node))
    yield `${table.name} extends a RestController that is not this package's, so GET can reach each of its methods by name. Look for an older copy with 'npm ls express-pecan'.`;
}

function extendsForeignRest(node: Node): boolean {
  return !node.rest && classesOf(node).some((base) => Reflect.get(base, 'name') === 'RestController');
}

const REST_NAMES = ['getAll', 'getOne', 'get', 'post', 'put', 'patch', 'delete'];

/** One method called `post` may be a blog's. Two such names, or one that only REST has, point to a forgotten base class. */
function* restMethodsOutsideRest(node: Node): Generator<string> {
  const named = node.rest ? [] : REST_NAMES.flatMap((name) => node.table.segments.get(name)?.endpoint ?? []);
  const looksLikeRest = named.length > 1 || named.some(({ name }) => name === 'getAll' || name === 'getOne');
  const open = named.filter(({ methods, options }) => !methods && !options.route).map(({ name }) => name);
  if (looksLikeRest && open.length > 0 && !extendsForeignRest(node))
    yield `${node.table.name} is no RestController, so its ${open.join(', ')} can be called by name, with GET too. Write 'extends RestController'. If the names are meant as URLs, give each its 'methods'.`;
}

/** Matches `field = secure(…)` in a class's source. That is its only trace once a subclass has overwritten the field. */
const SECURED_FIELD = /\b([\w$]+)(?:\s*=|["'],)\s*(?:\(0,\s*)?[\w$.]*\bsecure\d*\)?\(/g;

function* refilledFields(node: Node): Generator<string> {
  const { controller, table } = node;
  for (const base of classesOf(node).slice(1)) {
    if (typeof base !== 'function') continue;
    for (const [, field = ''] of Function.prototype.toString.call(base).matchAll(SECURED_FIELD)) {
      const child = childOf(controller, field);
      if (!Object.hasOwn(controller, field) || (!child && !table.endpoints.has(field))) continue;
      const ofField = table.metadata.get(field);
      const metadata = child ? metadataOfController(child, ofField) : ofField;
      if (!metadata?.checks?.length && !metadata?.unlocked)
        yield `${table.name}.${field} replaces a value that ${base.name} seems to secure, and the check went with it. Secure the new value too, or mark it unlocked.`;
    }
  }
}

function* frozenCopy({
  node: { controller, table, isProxy, secured },
  guards,
  path,
}: Branch): Generator<string> {
  if (secured || checksAmong(guards).length > 0) return;
  const parts = Object.values(Object.getOwnPropertyDescriptors(controller)).map(
    ({ value }): unknown => value,
  );
  if ([...parts, isProxy && Object.getPrototypeOf(controller)].some(isOfFrozenSecuredObject))
    yield `${table.name} at ${path} has no check, but seems to be a copy or a Proxy of a frozen object that has one. Call secure() before you freeze it, or on the copy.`;
}
