// Finds methods and controllers that seem to be meant to have a URL, and have none.
import { isExposedMethod } from '../../controllers/decorate.js';
import { chainOf } from '../../controllers/metadata.js';
import { RestController } from '../../controllers/rest-controller.js';
import { isPlainObject } from '../../core/options.js';
import type { Branch } from '../tree/branch.js';
import { isReachableName } from '../tree/fields.js';
import { hasRoutes, type Node } from '../tree/node.js';
import type { RestRules } from '../tree/rest-rules.js';
import type { Table } from '../tree/table.js';

/** The usual REST names, each with the names that other frameworks give that method. */
const REST_NAMES = {
  getAll: ['index', 'list', 'findAll'],
  getOne: ['show', 'read', 'find', 'findOne'],
  post: ['create', 'add', 'store'],
  put: ['update', 'replace'],
  patch: [],
  delete: ['destroy', 'remove'],
} satisfies Record<string, string[]>;

/** Gives a message, with the fix, for each member of this branch's controller that lacks its URL. */
export function* missingRoutes(branch: Branch): Generator<string> {
  const { controller, table, rest } = branch.node;
  // A resolver may make instances of a class that its controller holds.
  if (!table.lookup && !table.route) yield* classesWithoutNew(controller, table.name, new Set());
  if (!rest) return;
  yield* unexposedRestMethods(branch.node);
  // A `_route` may return any exposed method of its own controller, or of a child.
  if (!table.route && !branch.parent?.node.table.route) yield* methodsWithoutRule(table, rest);
}

function* unexposedRestMethods({ controller, table }: Node): Generator<string> {
  // A base class that exposes nothing may be a store of helpers, if the classes that extend it expose others.
  const chain = chainOf(controller);
  const depthOf = (name: string): number => chain.findIndex((holder) => Object.hasOwn(holder, name));
  const deepest = Math.max(-1, ...[...table.endpoints.keys()].map(depthOf));
  const holders = deepest < 0 ? chain : chain.slice(0, Math.max(deepest, 1) + 1);
  for (const name of Object.keys(REST_NAMES)) {
    const isMethod = holders.some(
      (holder) => typeof Object.getOwnPropertyDescriptor(holder, name)?.value === 'function',
    );
    if (isMethod && !table.endpoints.has(name))
      yield `${table.name}.${name} is not exposed, so it has no URL. Put @expose('json') on it, or rename it if it is a helper.`;
  }
}

function* methodsWithoutRule(table: Table, rest: RestRules): Generator<string> {
  for (const { endpoint } of table.segments.values()) {
    if (rest.rules.some((rule) => rule.endpoint === endpoint)) continue;
    const { name, label } = endpoint;
    const [meant] = Object.entries<string[]>(REST_NAMES).find(([, others]) => others.includes(name)) ?? [];
    const fix = meant
      ? `Rename it to ${meant}`
      : `Give it a path, such as { path: '${name}' }, or { path: ':id/${name}', methods: ['POST'] }`;
    yield `${label} has no URL, since a RestController goes by the names ${Object.keys(REST_NAMES).join(', ')}. ${fix}.`;
  }
}

/** This also looks into plain objects, since one that holds only classes is not known as a controller. */
function* classesWithoutNew(holder: object, path: string, seen: Set<object>): Generator<string> {
  seen.add(holder);
  for (const field of Object.keys(holder).filter(isReachableName)) {
    const value: unknown = Object.getOwnPropertyDescriptor(holder, field)?.value;
    if (typeof value === 'function' && isControllerClass(value))
      yield `${path}.${field} holds the class ${value.name}, so none of its methods has a URL. Write new ${value.name}(). If it is not meant to be served, start the field's name with _.`;
    // The depth is limited, because a controller may hold data of any shape.
    else if (isPlainObject(value) && !seen.has(value) && !hasRoutes(value) && path.split('.').length < 5)
      yield* classesWithoutNew(value, `${path}.${field}`, seen);
  }
}

function isControllerClass(type: object): boolean {
  const prototype: unknown = Object.getOwnPropertyDescriptor(type, 'prototype')?.value;
  if (typeof prototype !== 'object' || prototype === null) return false;
  return (
    prototype instanceof RestController ||
    chainOf(prototype).some((holder) =>
      Object.values(Object.getOwnPropertyDescriptors(holder)).some(({ value }) => isExposedMethod(value)),
    )
  );
}
