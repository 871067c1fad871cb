import type { AnyFunction } from '../../controllers/metadata.js';
import { PecanError } from '../../core/errors.js';
import { report } from '../../core/report.js';
import type { Warning } from '../../core/warnings.js';
import { Branch } from './branch.js';
import type { Samples } from './described.js';
import { findControllers, type Children } from './find-controllers.js';
import type { Guards } from './guards.js';
import { isCurrent, nodeOf, type Node } from './node.js';
import { tracePaths, usualGuardsOf, type Paths } from './trace-paths.js';

/** Controllers that hold each other have endless URLs, so the number of cached branches must be limited. */
const SPARE_BRANCHES = 10_000;

/** Is shown every controller, and collects warnings. `router/checks/` implements it, and serving needs none of that. */
export interface Auditor {
  readonly warnings: Warning[];
  /** This is called with each new warning, from the time that it is set. */
  listener?: (warning: Warning) => void;
  warn(warning: Warning): void;
  checkTree(paths: Map<Node, Paths>): void;
  checkFound(branch: Branch): void;
}

/** A controller tree, checked at start-up. */
export class Tree {
  /** Every controller that start-up could see, samples included. */
  readonly children: Children;
  readonly samples: Samples = new Map();
  keptBranches = 0;
  #root: Branch;
  /** Holds each controller's usual path, which is the one traced through fields from the root, and the guards on it. */
  readonly #usual = new Map<object, { guards: Guards; branch: Branch }>();

  /** `isStrict` is the router's option `strict`. */
  constructor(
    root: unknown,
    readonly isStrict: boolean,
    readonly audit: Auditor,
  ) {
    if (typeof root !== 'object' || root === null) {
      const fix =
        typeof root === 'function'
          ? `Pass an instance: new ${(root as AnyFunction).name}().`
          : 'Pass a class instance or a plain object.';
      throw new PecanError('PECAN_INVALID_CONTROLLER', `The root controller is not an object. ${fix}`);
    }
    this.children = findControllers(root);
    this.#root = new Branch(this, nodeOf(root));
    audit.checkTree(this.#trace());
  }

  #trace(): Map<Node, Paths> {
    const paths = tracePaths(this.#root);
    for (const [{ controller }, found] of paths)
      this.#usual.set(controller, {
        guards: usualGuardsOf(found),
        branch: found.open ?? found.checked ?? found.first,
      });
    return paths;
  }

  /** Returns the guards on a controller's usual path. They also apply when it is reached by another path. */
  usualGuards(controller: object): Guards {
    return this.#usual.get(controller)?.guards ?? [];
  }

  /** Rereads the ancestors of a controller that a resolver returned, in case one has gained a check since start-up. */
  reviewUsualPath(controller: object): void {
    for (let above = this.#usual.get(controller)?.branch.parent; above; above = above.parent)
      nodeOf(above.node.controller);
    this.#refresh();
  }

  get root(): Branch {
    this.#refresh();
    return this.#root;
  }

  #refresh(): void {
    const { node } = this.#root;
    if (isCurrent(node) && this.keptBranches < SPARE_BRANCHES + 4 * this.children.size) return;
    this.keptBranches = 0;
    this.#root = new Branch(this, nodeOf(node.controller));
    try {
      if (this.#root.node !== node) this.#trace();
    } catch (error) {
      // Only the requests that reach the broken controller need to fail, so the error is reported and not thrown.
      report('a controller was changed after start-up', error);
    }
  }

  /** The children that start-up saw in `branch`: first those at their names, and then those that `mountAt` has placed. */
  branchesBelow(branch: Branch, count = branch.ownIdCount, children = this.children): Branch[] {
    const ids = Array<string>(count).fill('');
    const fields = children.get(branch.node.controller) ?? [];
    const mounts = branch.node.mounts.size > 0 ? branch.exactEdges.declared : [];
    return [
      ...fields.flatMap((field) => branch.child([...ids, field], count) ?? []),
      ...mounts.flatMap((edge) => ('field' in edge && branch.mounted(edge)) || []),
    ];
  }
}
