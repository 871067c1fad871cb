import { findProperty, type AnyFunction, type Check, type Marks } from '../../controllers/marks.js';
import { PecanError } from '../../core/errors.js';
import type { Endpoint } from './endpoint.js';
import type { Node } from './node.js';

/** A permission check, ready to run. */
export interface Guard {
  check: AnyFunction;
  /** What `this` is for the check. */
  owner: object;
  label: string;
}

const NONE: readonly Guard[] = [];

function resolve(check: Check, { controller, table }: Node): Guard {
  if (typeof check === 'function')
    return { check, owner: controller, label: check.name || 'anonymous check' };
  const method: unknown = findProperty(controller, check)?.value;
  const label = `${table.name}.${check}`;
  if (typeof method === 'function') return { check: method as AnyFunction, owner: controller, label };
  throw new PecanError(
    'PECAN_UNKNOWN_CHECK',
    `secure('${check}') names ${label}, which is not a method. Add it, or pass a function.`,
  );
}

/** The checks that `secure` put on a member of `parent`. */
export function explicitGuards(parent: Node, marks: Marks | undefined): readonly Guard[] {
  return marks?.checks?.length ? marks.checks.map((check) => resolve(check, parent)) : NONE;
}

/** What must pass before a member of `parent` is entered or run: its own checks, or else the parent's. */
export function guardsFor(parent: Node, marks: Marks | undefined): readonly Guard[] {
  if (marks?.checks?.length) return explicitGuards(parent, marks);
  return parent.secured && !marks?.unlocked ? [resolve('checkPermissions', parent)] : NONE;
}

/** A base's check covers its `when` handlers. `unlocked` on a handler lifts only the controller's. */
export function guardsForHandler(parent: Node, base: Endpoint, handler: Endpoint): readonly Guard[] {
  const covering = handler.marks.unlocked
    ? explicitGuards(parent, base.marks)
    : guardsFor(parent, base.marks);
  return [...covering, ...explicitGuards(parent, handler.marks)];
}
