// A guard is worth little if the same controller can be reached around it.
import { RestController } from '../../controllers/rest-controller.js';
import { SecureController } from '../../controllers/secure.js';
import { PecanError } from '../../core/errors.js';
import type { Branch } from '../tree/branch.js';
import { checksAmong, type Guard } from '../tree/guards.js';
import type { Node } from '../tree/node.js';
import type { Paths } from '../tree/trace-paths.js';

const FIX =
  'If a field only holds it for use, start its name with _. If it is meant to be public, mark it unlocked.';

/** Refuses a controller that one path guards and another leaves open. */
export function refuseUnguardedPaths(found: Map<Node, Paths>): void {
  for (const [node, { open, checked }] of found) {
    if (open && checked && !node.secured)
      throw new PecanError(
        'PECAN_UNGUARDED_PATH',
        `${node.table.name} is behind a check at ${checked.path} but has none at ${open.path}. ${FIX}`,
      );
  }
}

function functionsOf({ check, branch }: Guard): readonly unknown[] {
  return check ? [check] : branch.node.middlewares;
}

function guardMissing(stronger: Branch, weaker: Branch): Guard | undefined {
  const met = weaker.guards.flatMap(functionsOf);
  return stronger.guards.find((guard) => functionsOf(guard).some((fn) => !met.includes(fn)));
}

/** Whether both paths end in the same field of the same parent. Any difference is then reported for the parent. */
function followsFromParents(a: Branch, b: Branch): boolean {
  return a.parent !== b.parent && a.parent?.node === b.parent?.node && a.edge?.field === b.edge?.field;
}

/** Notices a controller that some path reaches without a guard that another has. */
export class WeakerPaths {
  /** The first path to each controller, which those that `_lookup` and `_route` find later are compared with. */
  readonly #first = new WeakMap<object, Branch>();

  *add(found: Map<Node, Paths>): Generator<string> {
    for (const [node, { unmarked }] of found) {
      const branches = unmarked.filter(
        ({ parent }) => !parent?.ancestors.some((above) => above.node === node),
      );
      const earlier = this.#first.get(node.controller);
      const first = earlier ?? branches.shift();
      if (!first) continue;
      this.#first.set(node.controller, first);
      for (const other of branches) {
        if (followsFromParents(first, other)) continue;
        // Code that finds a public controller may well put it behind more guards.
        const warning = weakerThan(first, other) ?? (earlier ? undefined : weakerThan(other, first));
        if (!warning) continue;
        yield warning;
        break;
      }
    }
  }
}

function weakerThan(stronger: Branch, weaker: Branch): string | undefined {
  const missing = guardMissing(stronger, weaker);
  return (
    missing &&
    `${weaker.node.table.name} is behind ${missing.label} at ${stronger.path} but not behind that same ${missing.check ? 'check' : 'list'} at ${weaker.path}. ${FIX} If both are meant, give each an instance of its own.`
  );
}

const SHARED_BASES = ['Object', RestController.name, SecureController.name, 'Controller'];

function classOf({ controller, table }: Node): object | undefined {
  return SHARED_BASES.includes(table.name) ? undefined : (Object.getPrototypeOf(controller) as object);
}

/** Notices an unguarded instance of a class that is guarded elsewhere, as when a DI container makes several. */
export class Instances {
  readonly #byClass = new WeakMap<object, { checked?: Branch; open?: Branch }>();

  *add(found: Map<Node, Paths>): Generator<string> {
    for (const [node, { locked }] of found) {
      const type = classOf(node);
      const seen = (type && this.#byClass.get(type)) ?? {};
      if (!type || node.secured || node.table.endpoints.size === 0 || (seen.checked && seen.open)) continue;
      this.#byClass.set(type, seen);
      for (const branch of locked)
        seen[checksAmong(branch.guards).length > 0 ? 'checked' : 'open'] ??= branch;

      const { checked, open } = seen;
      if (!checked || !open || checked.node === open.node) continue;
      yield `${node.table.name} is behind a check at ${checked.path} but another instance has none at ${open.path}. ${FIX}`;
    }
  }
}
