import {
  findProperty,
  metadataOn,
  type AnyFunction,
  type Check,
  type Metadata,
} from '../../controllers/metadata.js';
import { PecanError } from '../../core/errors.js';
import type { Branch } from './branch.js';
import { isResolver, type Endpoint } from './endpoint.js';

/** A permission check, or a controller's `__use__` list, that must pass before a method runs. */
export interface Guard {
  /** The permission check. If it is absent, the guard is the `__use__` of the branch's controller. */
  check?: AnyFunction;
  /** The method to call instead, if the check was given by name: it may have been replaced since. */
  member?: string;
  label: string;
  /** This branch's controller is `this` in the check, and its hooks are told of a refusal. */
  branch: Branch;
  /** The controller that `secure` put the check on, if it is on one. */
  secured?: object;
  /** How many of the route's ids lead to what it guards. A run before those were known may have to be repeated. */
  idCount: number;
}

/** A list of guards in the order in which they run, outermost first. */
export type Guards = readonly Guard[];

export function checksAmong(guards: Guards): Guard[] {
  return guards.filter(({ check }) => check);
}

/** Whether they run the same code for the same controller. */
export function isSameGuard(a: Guard, b: Guard): boolean {
  return a.check === b.check && a.branch.node.controller === b.branch.node.controller;
}

function resolve(check: Check, branch: Branch, idCount: number): Guard {
  if (typeof check === 'function') return { check, label: check.name || 'unnamed check', branch, idCount };
  const { controller, table } = branch.node;
  const method: unknown = findProperty(controller, check)?.value;
  const label = `${table.name}.${check}`;
  if (typeof method === 'function')
    return { check: method as AnyFunction, member: check, label, branch, idCount };
  throw new PecanError(
    'PECAN_UNKNOWN_CHECK',
    `secure('${check}') names ${label}, which is not a method. Add it, or pass a function.`,
  );
}

/** The checks that `secure` put on a member of `parent`. */
export function explicitChecks(parent: Branch, metadata: Metadata | undefined, idCount: number): Guards {
  return metadata?.checks?.map((check) => resolve(check, parent, idCount)) ?? [];
}

/** The `checkPermissions` of `parent`, unless the member is unlocked. By default, a member's own check replaces it too. */
export function parentCheckFor(parent: Branch, metadata: Metadata | undefined, idCount: number): Guards {
  const isReplaced = !parent.tree.isStrict && !!metadata?.checks?.length;
  return parent.node.secured && !metadata?.unlocked && !isReplaced
    ? [resolve('checkPermissions', parent, idCount)]
    : [];
}

/** Appends the `__use__` of `branch` to `guards`, unless they have it already. */
export function withMiddlewares(guards: Guards, branch: Branch, idCount: number): Guards {
  const { middlewares, table } = branch.node;
  const isListed = branch.edge?.staysPut || guards.some((guard) => !guard.check && guard.branch === branch);
  return middlewares.length === 0 || isListed
    ? guards
    : [...guards, { label: `${table.name}.__use__`, branch, idCount }];
}

/**
 * Lists all guards from the root to a method. The checks of `base` also cover its `when` handler. `unlocked` on the
 * handler lifts only the controller's `checkPermissions`.
 */
export function guardsToMethod(branch: Branch, base: Endpoint, handler = base): Guards {
  // `_lookup` and `_route` run before the ids that follow are known.
  const idCount = isResolver(base) ? branch.idCount : Infinity;
  return [
    ...withMiddlewares(branch.guards, branch, idCount),
    ...(handler.metadata.unlocked ? [] : parentCheckFor(branch, base.metadata, idCount)),
    ...explicitChecks(branch, base.metadata, idCount),
    ...(handler === base ? [] : explicitChecks(branch, handler.metadata, idCount)),
  ];
}

/** If the method has been replaced since it was read, this appends the new function's checks to `guards`. */
export function withLateChecks(guards: Guards, branch: Branch, endpoint: Endpoint): Guards {
  const current: unknown = Reflect.get(branch.node.controller, endpoint.name);
  if (current === endpoint.fn || typeof current !== 'function') return guards;
  return [
    ...guards,
    ...explicitChecks(branch, metadataOn(current), isResolver(endpoint) ? branch.idCount : Infinity),
  ];
}
