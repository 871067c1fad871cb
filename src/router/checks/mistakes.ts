// Finds things in a controller that look as if they guard or route, and do not.
import { isOfFrozenSecuredObject } from '../../controllers/carried-checks.js';
import { chainOf, findProperty, metadataOfController } from '../../controllers/metadata.js';
import { isObject } from '../../core/options.js';
import type { Warning } from '../../core/warnings.js';
import { opaqueSchemasAmong } from '../../signature/opaque-schemas.js';
import type { Branch } from '../tree/branch.js';
import { isResolver, type Endpoint } from '../tree/endpoint.js';
import { childOf } from '../tree/fields.js';
import { checksAmong } from '../tree/guards.js';
import { lostProtection } from './lost-protection.js';
import type { Node } from '../tree/node.js';

/** Returns a warning for each likely mistake in this branch's controller. */
export function mistakesAt(branch: Branch): Warning[] {
  const { node } = branch;
  return [
    ...[...ignoredMetadata(node), ...ignoredFields(node)].map((message): Warning => ({
      code: 'PECAN_NO_EFFECT',
      message,
    })),
    ...[...refilledFields(node), ...frozenCopy(branch), ...lostProtection(branch)].map(
      (message): Warning => ({
        code: 'PECAN_LOST_CHECK',
        message,
      }),
    ),
    ...restMethodsOutsideRest(node),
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
  {
    meant: '__use__',
    lookalikes: ['use', '_use', '__use', 'middleware', 'middlewares'],
    isItem: isMiddleware,
  },
  { meant: '__hooks__', lookalikes: ['hooks', '_hooks', '__hooks'], isItem: isHook },
];

function* ignoredFields(node: Node): Generator<string> {
  const { controller, table } = node;
  const [type = {}] = classesOf(node);
  const listIn = (holder: object, member: string): unknown[] => {
    const value: unknown = findProperty(holder, member)?.value;
    return Array.isArray(value) ? value : [];
  };

  for (const { meant, lookalikes, isItem } of SPECIAL_LISTS) {
    const own = listIn(controller, meant);
    if (meant in controller && listIn(type, meant).some((item) => !own.includes(item)))
      yield `${table.name}.${meant} is a field, and so takes the place of the static list. Make it static too, and both will run.`;
    for (const member of meant in controller || meant in type ? [] : lookalikes) {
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
function* restMethodsOutsideRest(node: Node): Generator<Warning> {
  const named = node.rest ? [] : REST_NAMES.flatMap((name) => node.table.segments.get(name)?.endpoint ?? []);
  const looksLikeRest = named.length > 1 || named.some(({ name }) => name === 'getAll' || name === 'getOne');
  const open = named.filter(({ methods, options }) => !methods && !options.route).map(({ name }) => name);
  if (!looksLikeRest || open.length === 0 || extendsForeignRest(node)) return;
  yield {
    code: 'PECAN_NOT_REST',
    message: `${node.table.name} is no RestController, so its ${open.join(', ')} can be called by name, with GET too. Write 'extends RestController'. If the names are meant as URLs, give each its 'methods'.`,
  };
}

const securedFields = new WeakMap<object, string[]>();

/** Finds `field = secure(…)` in a class's source. That is its only trace once a subclass has overwritten the field. */
function fieldsSecuredBy(type: object): string[] {
  if (!securedFields.has(type)) {
    const assignments = Function.prototype.toString
      .call(type)
      .matchAll(/\b([\w$]+)(?:\s*=|["'],)\s*(?:\(0,\s*)?[\w$.]*\bsecure\d*\)?\(/g);
    securedFields.set(
      type,
      [...assignments].map(([, field]) => field as string),
    );
  }
  return securedFields.get(type) as string[];
}

function* refilledFields(node: Node): Generator<string> {
  const { controller, table } = node;
  for (const base of classesOf(node).slice(1)) {
    for (const field of typeof base === 'function' ? fieldsSecuredBy(base) : []) {
      const child = childOf(controller, field);
      if (!Object.hasOwn(controller, field) || (!child && !table.endpoints.has(field))) continue;
      const metadata = child
        ? metadataOfController(child, table.metadata.get(field))
        : table.metadata.get(field);
      if (!metadata?.checks?.length && !metadata?.unlocked)
        yield `${table.name}.${field} replaces a value that ${(base as () => void).name} secures, and the check went with it. Secure the new value too, or mark it unlocked.`;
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
