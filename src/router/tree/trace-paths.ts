import { metadataOfController } from '../../controllers/metadata.js';
import type { Branch } from './branch.js';
import { checksAmong, explicitChecks, isSameGuard, type Guards } from './guards.js';
import type { Node } from './node.js';

interface Visit {
  branch: Branch;
  /** Whether this controller or an ancestor is `unlocked`, with no check added below that. */
  exempt: boolean;
  /** The controller itself, or the field that holds it, is `unlocked`. */
  isUnlocked: boolean;
}

/**
 * The paths to one controller. `open` is the first with no check, `checked` the first with a check, and `exempt` the
 * first whose checks are followed by an `unlocked` controller.
 */
export interface Paths {
  first: Branch;
  /** The paths on which no `unlocked` is in force, on the controller or on an ancestor. */
  locked: Branch[];
  /** The paths on which it is not itself `unlocked`. An unlocked parent is not meant to open what others guard. */
  unmarked: Branch[];
  open?: Branch;
  checked?: Branch;
  exempt?: Branch;
  /** The `__use__` lists that all its paths have. */
  middlewares: Guards;
}

/** Follows fields from `root`, and collects the paths to each controller so that their guards can be compared. */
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

/** Records one path. Returns whether its guards differ from earlier ones, so that the children need another visit. */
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

/** Returns the guards that a controller keeps when it is reached by a path that start-up did not see. */
export function usualGuardsOf({ open, checked, middlewares }: Paths): Guards {
  if (open || !checked) return middlewares;
  return checked.guards.filter(
    (guard) => guard.check ?? middlewares.some((other) => isSameGuard(guard, other)),
  );
}
