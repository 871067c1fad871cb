import type { Warning } from '../../core/warnings.js';
import type { Branch } from './branch.js';
import { describedBelow } from './described.js';
import { findControllers } from './find-controllers.js';
import { mistakesAt } from './mistakes.js';
import type { Node } from './node.js';
import { tracePaths, type Paths } from './trace-paths.js';
import { Instances, WeakerPaths } from './weaker-paths.js';

/** Plain objects may differ without end, and each is walked whole. */
const MAX_KINDS = 200;

/** Looks over a tree's controllers for what is allowed and yet likely wrong. */
export class Audit {
  /** Told of each warning that comes after it is set. */
  listener: ((warning: Warning) => void) | undefined;
  readonly #warnings = new Map<string, Warning>();
  readonly #weakerPaths = new WeakerPaths();
  readonly #instances = new Instances();
  readonly #kinds = new Set<string>();

  get warnings(): Warning[] {
    return [...this.#warnings.values()];
  }

  warn(warning: Warning): void {
    if (this.#warnings.has(warning.message)) return;
    this.#warnings.set(warning.message, warning);
    this.listener?.(warning);
  }

  /** At start-up. It goes on into the samples of `describe`, whose errors stop start-up like any others. */
  checkTree(paths: Map<Node, Paths>): void {
    this.#check(paths);
    for (const { first } of paths.values())
      for (const sample of describedBelow(first)) this.checkTree(tracePaths(sample));
  }

  /** For what `_lookup` or `_route` returned, the first time that it returns one of that kind. */
  checkFound(branch: Branch): void {
    const { node, edge } = branch;
    if (edge?.staysPut || this.#kinds.size >= MAX_KINDS) return;
    const kind = `${edge?.resolver?.label} ${node.table.name} ${Object.keys(node.controller).join()}`;
    if (this.#kinds.has(kind)) return;
    this.#kinds.add(kind);
    try {
      this.#check(tracePaths(branch, findControllers(node.controller)));
    } catch {
      // A mistake in a part that this request does not go to is for a request that does.
    }
  }

  #check(paths: Map<Node, Paths>): void {
    for (const { first } of paths.values()) for (const warning of mistakesAt(first)) this.warn(warning);
    for (const warning of [...this.#weakerPaths.add(paths), ...this.#instances.add(paths)])
      this.warn(warning);
  }
}
