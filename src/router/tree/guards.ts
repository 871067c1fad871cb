import { findProperty, type AnyFunction, type Check, type Marks } from '../../controllers/marks.js';
import { PecanError } from '../../core/errors.js';
import type { Branch } from './branch.js';
import { isAsker, type Endpoint } from './endpoint.js';

/** A permission check, ready to run. */
export interface Guard {
  check: AnyFunction;
  /** The method to call instead, if the check was given by name: it may have been replaced since. */
  member?: string;
  label: string;
  /** Its controller is `this` for the check, and its hooks hear of a refusal. */
  branch: Branch;
  /** How many of the route's ids lead to what it guards. It has not passed until it has seen those. */
  idCount: number;
}

const NONE: readonly Guard[] = [];

function resolve(check: Check, branch: Branch, idCount: number): Guard {
  if (typeof check === 'function') return { check, label: check.name || 'anonymous check', branch, idCount };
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
export function explicitGuards(parent: Branch, marks: Marks | undefined, idCount: number): readonly Guard[] {
  return marks?.checks?.length ? marks.checks.map((check) => resolve(check, parent, idCount)) : NONE;
}

/** What must pass before a member of `parent` is entered or run: its own checks, or else the parent's. */
export function guardsFor(parent: Branch, marks: Marks | undefined, idCount: number): readonly Guard[] {
  if (marks?.checks?.length) return explicitGuards(parent, marks, idCount);
  return parent.node.secured && !marks?.unlocked ? [resolve('checkPermissions', parent, idCount)] : NONE;
}

/** Everything from the root to a method. A base's check covers its `when` handlers, whose `unlocked` lifts only the controller's. */
export function guardsToMethod(branch: Branch, base: Endpoint, handler = base): readonly Guard[] {
  // `_lookup` and `_route` run before the ids that follow are known.
  const idCount = isAsker(base) ? branch.idCount : Infinity;
  const covering = handler.marks.unlocked
    ? explicitGuards(branch, base.marks, idCount)
    : guardsFor(branch, base.marks, idCount);
  return [
    ...branch.guards,
    ...covering,
    ...(handler === base ? NONE : explicitGuards(branch, handler.marks, idCount)),
  ];
}
