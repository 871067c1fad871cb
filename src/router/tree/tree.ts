import type { AnyFunction } from '../../controllers/marks.js';
import { PecanError } from '../../core/errors.js';
import { Branch } from './branch.js';
import { describedBelow, type Samples } from './described.js';
import { findControllers, type Children } from './find-controllers.js';
import type { Guard } from './guards.js';
import { isCurrent, nodeOf, type Node } from './node.js';
import { refuseUnguardedPaths, tracePaths, usualGuardsOf, type Paths } from './unguarded-paths.js';

/** Controllers that hold each other have endless URLs, so what is kept of them must be bounded. */
const SPARE_BRANCHES = 10_000;

/** A controller tree, checked at start-up. */
export class Tree {
  /** Every controller that start-up could see, samples included. */
  readonly children: Children;
  /** What guards each controller on its way from the root, for when code finds it by another. */
  readonly usualGuards = new Map<object, readonly Guard[]>();
  readonly samples: Samples = new Map();
  keptBranches = 0;
  #root: Branch;

  constructor(root: unknown) {
    if (typeof root !== 'object' || root === null) {
      const fix =
        typeof root === 'function'
          ? `Pass an instance: new ${(root as AnyFunction).name}().`
          : 'Pass a class instance or a plain object.';
      throw new PecanError('PECAN_INVALID_CONTROLLER', `The root controller is not an object. ${fix}`);
    }
    this.children = findControllers(root);
    this.#root = new Branch(this, nodeOf(root));
    const paths = tracePaths(this.#root);
    refuseUnguardedPaths(paths);
    for (const [{ controller }, found] of paths) this.usualGuards.set(controller, usualGuardsOf(found));
    this.#checkSamples(paths);
  }

  #checkSamples(paths: Map<Node, Paths>): void {
    for (const { first } of paths.values())
      for (const sample of describedBelow(first)) this.#checkSamples(tracePaths(sample));
  }

  get root(): Branch {
    const { node } = this.#root;
    if (isCurrent(node) && this.keptBranches < SPARE_BRANCHES + 4 * this.children.size) return this.#root;
    this.keptBranches = 0;
    return (this.#root = new Branch(this, nodeOf(node.controller)));
  }

  /** The children that start-up saw in `branch`, each after the ids of a REST parent unless `count` says otherwise. */
  branchesBelow(branch: Branch, count = branch.ownIdCount): Branch[] {
    const ids = Array<string>(count).fill('');
    return (this.children.get(branch.node.controller) ?? []).flatMap(
      (field) => branch.child([...ids, field], count) ?? [],
    );
  }
}
