import { metadataOfController } from '../../controllers/metadata.js';
import type { Branch } from './branch.js';
import { checksAmong, explicitChecks, isSameGuard, type Guards } from './guards.js';
import type { Node } from './node.js';

interface Visit {
  branch: Branch;
  /** Below an `unlocked` controller, with no check since. */
  exempt: boolean;
  /** The controller itself, or the field that holds it, is `unlocked`. */
  isUnlocked: boolean;
}

/** The paths to one controller, and the first of each kind. */
export interface Paths {
  first: Branch;
  /** Those on which neither it nor a controller above it is `unlocked`. */
  locked: Branch[];
  /** Those on which it is not `unlocked` itself. An unlocked parent does not mean to open what others guard. */
  unmarked: Branch[];
  open?: Branch;
  checked?: Branch;
  exempt?: Branch;
  /** The `__use__` lists that all its paths have. */
  middlewares: Guards;
}

/** The ways from `root` to each controller that its fields lead to. */
export function tracePaths(root: Branch, children = root.tree.children): Map<Node, Paths> {
  const found = new Map<Node, Paths>();
  const isUnlocked = !!root.parent && !!metadataOfController(root.node.controller)?.unlocked;
  const queue: Visit[] = [{ branch: root, exempt: isUnlocked, isUnlocked }];
  for (const visit of queue) {
    const { branch } = visit;
    const { node, guards } = branch;
    if (!found.has(node))
      found.set(node, {
        first: branch,
        locked: [],
        unmarked: [],
        middlewares: guards.filter(({ check }) => !check),
      });
    const paths = found.get(node) as Paths;
    if (!addPath(paths, visit)) continue;

    // Resolving a check throws for one that names a missing method.
    for (const { metadata } of node.table.endpoints.values()) explicitChecks(branch, metadata, 0);
    for (const child of root.tree.branchesBelow(branch, branch.ownIdCount, children)) {
      const metadata = metadataOfController(
        child.node.controller,
        node.table.metadata.get(child.edge?.field ?? ''),
      );
      const addsCheck = checksAmong(child.guards).length > checksAmong(guards).length;
      const isUnlocked = !addsCheck && !!metadata?.unlocked;
      queue.push({ branch: child, exempt: isUnlocked || (!addsCheck && visit.exempt), isUnlocked });
    }
  }
  return found;
}

/** Returns whether it tells anything new about what lies below. */
function addPath(paths: Paths, { branch, exempt, isUnlocked }: Visit): boolean {
  const shielded = exempt ? 'exempt' : 'checked';
  const kind = checksAmong(branch.guards).length === 0 ? 'open' : shielded;
  const common = paths.middlewares.filter((guard) =>
    branch.guards.some((other) => isSameGuard(guard, other)),
  );
  const isNews = !paths[kind] || common.length < paths.middlewares.length;
  paths[kind] ??= branch;
  if (!exempt) paths.locked.push(branch);
  if (!isUnlocked) paths.unmarked.push(branch);
  paths.middlewares = common;
  return isNews;
}

export function usualGuardsOf({ open, checked, middlewares }: Paths): Guards {
  if (open || !checked) return middlewares;
  return checked.guards.filter(
    (guard) => guard.check ?? middlewares.some((other) => isSameGuard(guard, other)),
  );
}
