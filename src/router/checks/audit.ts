import { PecanError } from '../../core/errors.js';
import { mistakes, type Warning } from '../../core/warnings.js';
import type { Branch } from '../tree/branch.js';
import { describedBelow } from '../tree/described.js';
import { findControllers } from '../tree/find-controllers.js';
import { mistakesAt } from './mistakes.js';
import type { Node } from '../tree/node.js';
import { routeMistakesAt } from './route-mistakes.js';
import { tracePaths, type Paths } from '../tree/trace-paths.js';
import type { Auditor } from '../tree/tree.js';
import { Instances, refuseUnguardedPaths, WeakerPaths } from './weaker-paths.js';

/** Limits how many kinds of resolver result are audited, since plain objects can have endlessly many sets of keys. */
const MAX_KINDS = 200;

/** Looks over a tree's controllers for what is allowed and yet likely wrong. */
export class Audit implements Auditor {
  listener?: (warning: Warning) => void;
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

  /** Throws for the warnings so far that stop a strict router. The message has them all. */
  refuseMistakes(): void {
    const [first, ...others] = this.warnings.filter(({ stopsStrict }) => stopsStrict);
    const more = others.map(({ message, code }) => `${message} [${code}]\n`).join('');
    if (first) throw new PecanError(first.code, more + first.message);
  }

  /** Audits the tree at start-up, with the samples of `describe`. An error in a sample stops start-up too. */
  checkTree(paths: Map<Node, Paths>): void {
    refuseUnguardedPaths(paths);
    this.#checkWithSamples(paths);
  }

  #checkWithSamples(paths: Map<Node, Paths>): void {
    this.#check(paths);
    for (const { first } of paths.values())
      for (const sample of describedBelow(first)) this.#checkWithSamples(tracePaths(sample));
  }

  /** Audits a controller that `_lookup` or `_route` returned, once for each resolver, class and set of keys. */
  checkFound(branch: Branch): void {
    const { node, edge } = branch;
    if (edge?.staysPut || this.#kinds.size >= MAX_KINDS) return;
    const kind = `${edge?.resolver?.label} ${node.table.name} ${Object.keys(node.controller).join()}`;
    if (this.#kinds.has(kind)) return;
    this.#kinds.add(kind);
    try {
      this.#check(tracePaths(branch, findControllers(node.controller)));
    } catch {
      // A broken controller further down must fail only the requests that reach it, so the error is dropped here.
    }
  }

  #check(paths: Map<Node, Paths>): void {
    for (const { first, unmarked } of paths.values()) {
      for (const warning of mistakesAt(first)) this.warn(warning);
      // Each place gives a controller other ids.
      for (const branch of new Set([first, ...unmarked]))
        for (const warning of routeMistakesAt(branch)) this.warn(warning);
    }
    const weaker = [...this.#weakerPaths.add(paths), ...this.#instances.add(paths)];
    for (const warning of mistakes('PECAN_WEAKER_PATH', weaker)) this.warn(warning);
  }
}
