import { PecanError } from '../../core/errors.js';
import type { Branch } from './branch.js';
import { explicitGuards, type Guard } from './guards.js';
import { marksOfController, type Node } from './node.js';

interface Visit {
  branch: Branch;
  /** Below an `unlocked` controller, with no check since. */
  exempt: boolean;
}

/** Refuses a controller that one path guards and another leaves open. Gives the guards of those that none leaves open. */
export function checkPaths(root: Branch): Map<object, readonly Guard[]> {
  const open = new Map<Node, Branch>();
  const guarded = new Map<Node, Branch>();
  const exempt = new Map<Node, Branch>();
  const queue: Visit[] = [{ branch: root, exempt: false }];

  for (const visit of queue) {
    const { branch } = visit;
    const { node, guards } = branch;
    const seen = guards.length === 0 ? open : visit.exempt ? exempt : guarded;
    if (seen.has(node)) continue;
    seen.set(node, branch);
    // Resolving a check throws for one that names a missing method.
    for (const { marks } of node.table.endpoints.values()) explicitGuards(branch, marks, 0);

    if (open.has(node) && guarded.has(node) && !node.secured) {
      throw new PecanError(
        'PECAN_UNGUARDED_PATH',
        `${node.table.name} is behind a check at ${pathOf(guarded.get(node) as Branch)} but has none at ${pathOf(open.get(node) as Branch)}. ` +
          'If a field only holds it for use, start its name with _. If it is meant to be public, mark it unlocked.',
      );
    }
    for (const child of root.tree.branchesBelow(branch)) {
      const marks = marksOfController(child.node.controller, node.table.marks.get(child.edge?.field ?? ''));
      queue.push({
        branch: child,
        exempt: child.guards.length === guards.length && (visit.exempt || !!marks?.unlocked),
      });
    }
  }
  return new Map(
    [...guarded].filter(([node]) => !open.has(node)).map(([node, { guards }]) => [node.controller, guards]),
  );
}

function pathOf({ pattern }: Branch): string {
  return pattern.template.replace(/\/?$/, '/');
}
