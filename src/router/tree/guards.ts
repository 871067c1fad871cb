import { findProperty, type AnyFunction, type Check, type Marks } from '../../controllers/marks.js';
import { PecanError } from '../../core/errors.js';
import type { Branch } from './branch.js';
import type { Endpoint } from './endpoint.js';

/** A permission check, ready to run. */
export interface Guard {
  check: AnyFunction;
  /** The method to call instead, if the check was given by name: it may have been replaced since. */
  member?: string;
  label: string;
  /** Its controller is `this` for the check, and its hooks hear of a refusal. */
  branch: Branch;
}

const NONE: readonly Guard[] = [];

function resolve(check: Check, branch: Branch): Guard {
  if (typeof check === 'function') return { check, label: check.name || 'anonymous check', branch };
  const { controller, table } = branch.node;
  const method: unknown = findProperty(controller, check)?.value;
  const label = `${table.name}.${check}`;
  if (typeof method === 'function') return { check: method as AnyFunction, member: check, label, branch };
  throw new PecanError(
    'PECAN_UNKNOWN_CHECK',
    `secure('${check}') names ${label}, which is not a method. Add it, or pass a function.`,
  );
}

/** The checks that `secure` put on a member of `parent`. */
export function explicitGuards(parent: Branch, marks: Marks | undefined): readonly Guard[] {
  return marks?.checks?.length ? marks.checks.map((check) => resolve(check, parent)) : NONE;
}

/** What must pass before a member of `parent` is entered or run: its own checks, or else the parent's. */
export function guardsFor(parent: Branch, marks: Marks | undefined): readonly Guard[] {
  if (marks?.checks?.length) return explicitGuards(parent, marks);
  return parent.node.secured && !marks?.unlocked ? [resolve('checkPermissions', parent)] : NONE;
}

/** Everything from the root to a method. A base's check covers its `when` handlers, whose `unlocked` lifts only the controller's. */
export function guardsToMethod(branch: Branch, base: Endpoint, handler = base): readonly Guard[] {
  const covering = handler.marks.unlocked
    ? explicitGuards(branch, base.marks)
    : guardsFor(branch, base.marks);
  return [
    ...branch.guards,
    ...covering,
    ...(handler === base ? NONE : explicitGuards(branch, handler.marks)),
  ];
}
