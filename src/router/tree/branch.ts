import { metadataOfController } from '../../controllers/metadata.js';
import { mergeHooks, type Hook } from '../../hooks/hook.js';
import type { Endpoint } from './endpoint.js';
import { childOf } from './fields.js';
import {
  checksAmong,
  checksFor,
  explicitChecks,
  guardsToMethod,
  isSameGuard,
  withMiddlewares,
  type Guard,
  type Guards,
} from './guards.js';
import { isCurrent, nodeOf, promote, type Node } from './node.js';
import { isPlaceholder, Pattern, placeholders, type Placeholder, type Segment } from './pattern.js';
import { countOwnIds } from './rest-rules.js';
import type { Route } from './route.js';
import type { Entry } from './table.js';
import type { Tree } from './tree.js';

export const MAX_CONTROLLERS = 64;
/** What one `_lookup` uses up beyond this is a wildcard, so that clients cannot make up patterns without end. */
const MAX_TAKEN = 8;

/** How a controller is reached from the one before it. */
export interface Edge {
  /** The field that holds it. */
  field?: string;
  /** How many segments come first: a REST parent's ids, or what `asker` used up. */
  count: number;
  /** The `_lookup` or `_route` that returned it. */
  resolver?: Endpoint;
  /** The name in the URL. */
  segment?: string;
  /** `_route` picked a method of its own controller, which is not entered a second time. */
  staysPut?: boolean;
  /** `asker` gave a remainder that is not the end of the URL. */
  rewrites?: boolean;
}

/** A controller at one place in the URL space, with all that it gets from those above it. */
export class Branch {
  readonly segments: readonly Segment[] = [];
  /** How many ids of each kind a URL holds by here. */
  readonly valueCount: number = 0;
  readonly takenCount: number = 0;
  /** A REST controller on the way was passed without its ids. */
  readonly skipsIds: boolean = false;
  /** `_lookup` or `_route` is on the way, so it is made anew for each request. */
  readonly isFound: boolean = false;
  /** What must pass to come this far, outermost first. */
  readonly guards: Guards;
  /** The `__hooks__` from the root down to here. */
  readonly hooks: readonly Hook[];

  /** Filled as requests and listings ask for them. */
  routes: Map<Entry, Route[]> | undefined;
  #afterIds: Map<string, Branch> | undefined;
  #withoutIds: Map<string, Branch> | undefined;
  #pattern: Pattern | undefined;

  constructor(
    readonly tree: Tree,
    readonly node: Node,
    readonly parent?: Branch,
    readonly edge?: Edge,
  ) {
    this.hooks = mergeHooks(parent?.hooks ?? [], node.hooks);
    if (!parent || !edge) {
      this.guards = this.#withChecks([], explicitChecks(this, metadataOfController(node.controller), 0));
      return;
    }
    this.segments = [...parent.segments, ...segmentsOf(edge, parent)];
    this.valueCount = parent.valueCount + (edge.resolver ? 0 : edge.count);
    this.takenCount = parent.takenCount + (edge.resolver ? edge.count : 0);
    this.skipsIds = parent.skipsIds || (!edge.resolver && edge.count < parent.ownIdCount);
    this.isFound = parent.isFound || !!edge.resolver;
    this.guards = this.#guardsFrom(parent, edge);
  }

  /** How many ids of its own come before a child's name. */
  get ownIdCount(): number {
    return this.node.rest ? countOwnIds(this.node.rest, this.valueCount) : 0;
  }

  get idCount(): number {
    return this.valueCount + this.takenCount;
  }

  get pattern(): Pattern {
    return (this.#pattern ??= new Pattern(this.segments));
  }

  /** For messages. */
  get path(): string {
    return this.pattern.template.replace(/\/?$/, '/');
  }

  /** The branches from the root to this one. */
  get ancestors(): Branch[] {
    return [...(this.parent?.ancestors ?? []), this];
  }

  /**
   * The branch of the controller that `segments[count]` names. The field is read each time, since it
   * may have been added or replaced.
   */
  child(segments: readonly string[], count: number): Branch | undefined {
    const field = segments[count];
    const controller = field === undefined ? undefined : childOf(this.node.controller, field);
    if (field === undefined || !controller) return undefined;
    const known = (count > 0 ? this.#afterIds : this.#withoutIds)?.get(field);
    if (known?.node.controller === controller && isCurrent(known.node)) return known;
    if (!leadsToController(controller, segments, count + 1)) return undefined;

    const child = new Branch(this.tree, promote(nodeOf(controller)), this, { field, count, segment: field });
    (count > 0 ? (this.#afterIds ??= new Map()) : (this.#withoutIds ??= new Map())).set(field, child);
    if (!this.isFound) this.tree.keptBranches++;
    return child;
  }

  #guardsFrom(parent: Branch, { field, resolver, staysPut }: Edge): Guards {
    const { idCount } = this;
    const above = resolver
      ? guardsToMethod(parent, resolver)
      : withMiddlewares(parent.guards, parent, idCount);
    if (staysPut) return above;
    const { controller } = this.node;
    const metadata = metadataOfController(
      controller,
      field === undefined ? undefined : parent.node.table.metadata.get(field),
    );
    const checks = (field === undefined ? explicitChecks : checksFor)(parent, metadata, idCount);

    // Reached by a way that start-up could not see, a controller keeps the guards of the way that it could.
    const isChecked = checks.length > 0 || checksAmong(above).length > 0;
    if (this.isFound) this.tree.reviewUsualPath(controller);
    const usual = this.tree
      .usualGuards(controller)
      .filter((guard) =>
        guard.check
          ? !isChecked && !this.#hasOutlived(guard)
          : !above.some((other) => isSameGuard(guard, other)),
      );
    const before = [...above, ...usual];
    return metadata?.checks?.length ? this.#withChecks(before, checks) : [...before, ...checks];
  }

  /** Whether fields alone lead here through the controller that `guard` was the `checkPermissions` of, and it has none now. */
  #hasOutlived({ member, branch }: Guard): boolean {
    const isItsHolder = ({ node }: Branch): boolean =>
      node.controller === branch.node.controller && !node.secured;
    return member === 'checkPermissions' && !this.isFound && this.ancestors.some(isItsHolder);
  }

  /** Checks that `secure` put on a controller are its own, and so its `__use__` comes before them. */
  #withChecks(before: Guards, checks: Guards): Guards {
    const own = checks.map((guard) => ({ ...guard, secured: this.node.controller }));
    return own.length > 0 ? [...withMiddlewares(before, this, this.idCount), ...own] : before;
  }
}

function segmentsOf({ count, resolver, segment }: Edge, parent: Branch): Segment[] {
  const guess = `${parent.segments.findLast((before): before is string => !isPlaceholder(before)) ?? 'parent'}Id`;
  const ids = resolver
    ? takenBy(resolver, parent.takenCount, count, guess)
    : placeholders('values', parent.valueCount, count, guess);
  return segment === undefined ? ids : [...ids, segment];
}

function takenBy({ parameters }: Endpoint, start: number, count: number, guess: string): Placeholder[] {
  const taken = placeholders('taken', start, Math.min(count, MAX_TAKEN), guess).map((placeholder, at) => {
    const declared = parameters?.[at];
    return declared && !declared.rest ? { ...placeholder, declared, name: declared.name } : placeholder;
  });
  if (count > MAX_TAKEN)
    taken.push({ from: 'taken', index: start + MAX_TAKEN, end: start + count, name: 'rest' });
  return taken;
}

/** A field that holds data or a service is a child only if the rest of the URL leads through it to a controller. */
function leadsToController(object: object, segments: readonly string[], from: number): boolean {
  let holder: object | undefined = object;
  for (let at = from; holder && at - from <= MAX_CONTROLLERS; at++) {
    if (nodeOf(holder).isController) return true;
    holder = at < segments.length ? childOf(holder, segments[at] as string) : undefined;
  }
  return false;
}
