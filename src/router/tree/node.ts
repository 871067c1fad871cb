import { types } from 'node:util';
import { beginGeneration, currentGeneration } from '../../controllers/generation.js';
import { chainOf, findProperty, metadataOn, type AnyFunction } from '../../controllers/metadata.js';
import type { Middleware } from '../../controllers/middlewares.js';
import { RestController } from '../../controllers/rest-controller.js';
import { parsePattern, type UrlPattern } from '../../controllers/url-pattern.js';
import { PecanError } from '../../core/errors.js';
import { aFunction, aList, checkValue, listOf } from '../../core/options.js';
import { prepareHooks, type Hook } from '../../hooks/hook.js';
import type { Endpoint } from './endpoint.js';
import { childOf, childrenOf } from './fields.js';
import { compileRestRules, type RestRules } from './rest-rules.js';
import { clash, tableOf, type Table } from './table.js';

/** What the router knows about one controller object, wherever it is mounted. */
export interface Node {
  controller: object;
  table: Table;
  isProxy: boolean;
  rest: RestRules | undefined;
  hooks: readonly Hook[];
  /** The fields whose children `mountAt` has placed, each with its pattern. */
  mounts: ReadonlyMap<string, UrlPattern>;
  /** Its `__use__`. */
  middlewares: readonly Middleware[];
  /** It has a `checkPermissions` method. */
  secured: boolean;
  /** Whether it is a `RestController`, has exposed methods, leads to a controller, or was returned by a resolver. */
  isController: boolean;
}

const PYTHON_NAMES = { check_permissions: 'checkPermissions', _custom_actions: '_customActions' };
const PYTHON_REST_NAMES = { ...PYTHON_NAMES, get_one: 'getOne', get_all: 'getAll', get_delete: 'getDelete' };

const NO_MOUNTS = new Map<string, UrlPattern>();
const nodes = new WeakMap<object, Node>();

/** Returns the cached node of an object, and builds it anew if it is missing or stale. */
export function nodeOf(controller: object): Node {
  const known = nodes.get(controller);
  if (known && isCurrent(known)) return known;
  // The controller has gained or lost `checkPermissions`, so the routes below it must be computed again.
  if (known?.table.generation === currentGeneration()) beginGeneration();
  const node = buildNode(controller);
  nodes.set(controller, node);
  return node;
}

/** Whether what was worked out from a node still holds. */
export function isCurrent(node: Node): boolean {
  return (
    node.table.generation === currentGeneration() && node.secured === 'checkPermissions' in node.controller
  );
}

/** Whether `object` is a `RestController` or has an exposed method. Unlike `nodeOf`, it caches no node. */
export function hasRoutes(object: object): boolean {
  return object instanceof RestController || tableOf(object).endpoints.size > 0;
}

/** Returns the function to call. It is read through a Proxy, which may bind it to a target that has `#fields`. */
export function functionOf({ controller, table, isProxy }: Node, endpoint: Endpoint): AnyFunction {
  const isAsked = isProxy && table.endpoints.get(endpoint.name) === endpoint;
  return isAsked ? (Reflect.get(controller, endpoint.name) as AnyFunction) : endpoint.fn;
}

function buildNode(controller: object): Node {
  const table = tableOf(controller);
  const isRest = controller instanceof RestController;
  const node: Node = {
    controller,
    table,
    isProxy: types.isProxy(controller),
    rest: undefined,
    hooks: [],
    mounts: NO_MOUNTS,
    middlewares: [],
    secured: 'checkPermissions' in controller,
    isController: false,
  };
  // Plain data can be named in a URL too, and must not be held to a controller's rules.
  if (isRest || table.endpoints.size > 0 || nodes.get(controller)?.isController) promote(node);
  return node;
}

/** Checks a node as a controller, and reads its special members. */
export function promote(node: Node): Node {
  if (node.isController) return node;
  const { controller, table } = node;
  const isRest = controller instanceof RestController;
  const constructor = (findProperty(controller, 'constructor')?.value as object | undefined) ?? {};
  const invalid = (member: string, fix: string): PecanError =>
    new PecanError('PECAN_INVALID_CONTROLLER', `${table.name}.${member} ${fix}.`);
  const special = (member: string): unknown => {
    const property = findProperty(controller, member) ?? findProperty(constructor, member);
    if (property?.get) throw invalid(member, 'is a getter, and getters are never run. Make it a field');
    return property?.value;
  };

  for (const [python, ours] of Object.entries(isRest ? PYTHON_REST_NAMES : PYTHON_NAMES)) {
    if (python in controller || python in constructor)
      throw new PecanError('PECAN_PYTHON_SPELLING', `Rename ${table.name}.${python} to ${ours}.`);
  }
  if ('checkPermissions' in constructor)
    throw invalid('checkPermissions', 'is static, so it would never run. Make it an instance method');
  if (node.secured && typeof special('checkPermissions') !== 'function')
    throw invalid('checkPermissions', 'must be a method');
  node.mounts = mountsOf(node);
  for (const [segment, { endpoint }] of isRest ? [] : table.segments) {
    const child = childOf(controller, segment);
    if (child && hasRoutes(child) && !node.mounts.has(segment))
      throw clash(endpoint.label, `the child ${table.name}.${segment}`, `the segment '${segment}'`);
  }

  // An instance field replaces inherited lists. Static lists add up, so that a subclass cannot lose its base's guard.
  const listIn = (member: string): unknown[] => {
    if (special(member) === undefined) return [];
    const holders =
      member in controller
        ? [controller]
        : chainOf(constructor).filter((type) => Object.hasOwn(type, member));
    return holders.reduceRight<unknown[]>((inherited, holder) => {
      const list: unknown = findProperty(holder, member)?.value;
      checkValue(`${table.name}.${member}`, list, aList);
      return [
        ...inherited,
        ...(list as unknown[]).flat(Infinity).filter((item) => !inherited.includes(item)),
      ];
    }, []);
  };
  const middlewares = listIn('__use__');
  checkValue(`${table.name}.__use__`, middlewares, listOf(aFunction));
  node.middlewares = middlewares as Middleware[];
  node.hooks = prepareHooks(`${table.name}.__hooks__`, listIn('__hooks__'));
  if (isRest) node.rest = compileRestRules(table, special('_customActions'));
  node.isController = true;
  return node;
}

function mountsOf({ controller, table }: Node): Map<string, UrlPattern> {
  const mounts = new Map<string, UrlPattern>();
  for (const [field, child] of childrenOf(controller)) {
    const pattern = table.metadata.get(field)?.mountAt ?? metadataOn(child)?.mountAt;
    if (pattern !== undefined) mounts.set(field, parsePattern('mountAt', pattern));
  }
  return mounts;
}
