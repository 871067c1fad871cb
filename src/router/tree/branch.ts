import { metadataOfController, metadataOn } from '../../controllers/metadata.js';
import { mergeHooks, type Hook } from '../../hooks/hook.js';
import type { Endpoint } from './endpoint.js';
import { exactEdgesOf, type ExactEdges, type MountEdge } from './exact-routes.js';
import { childOf } from './fields.js';
import {
  checksAmong,
  explicitChecks,
  guardsToMethod,
  isSameGuard,
  parentCheckFor,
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

/** A URL that leads through more controllers than this has no match. */
export const MAX_CONTROLLERS = 64;
/** Segments that one `_lookup` uses up beyond this many become a wildcard, so clients cannot create endless patterns. */
const MAX_TAKEN = 8;

/** How a controller is reached from the one before it. */
export interface Edge {
  /** The field that holds it. */
  field?: string;
  /** How many ids come before it: those of a REST parent, the params of `mount`, or the segments that `resolver` used up. */
  count: number;
  /** The `_lookup` or `_route` that returned it. */
  resolver?: Endpoint;
  /** The place that `mountAt` gave it. */
  mount?: MountEdge;
  /** The name in the URL. */
  segment?: string;
  /** `_route` picked a method of its own controller, which is not entered a second time. */
  staysPut?: boolean;
  /** Whether `resolver` returned a remainder that differs from the end of the URL. */
  rewrites?: boolean;
}

/** A controller at one URL prefix, such as `/authors/:id/books`, with the guards and hooks that it inherits there. */
export class Branch {
  readonly segments: readonly Segment[] = [];
  /** How many ids the URL holds up to here: `valueCount` of REST parents, and `takenCount` used up by resolvers. */
  readonly valueCount: number = 0;
  readonly takenCount: number = 0;
  /** Whether the path leaves out the ids of a REST ancestor, as `/authors/books` does for `/authors/1/books`. */
  readonly skipsIds: boolean = false;
  /** Whether a `_lookup` or `_route` is on the path. Such a branch is made anew for each request. */
  readonly isBehindResolver: boolean = false;
  /** How many controllers are above it. */
  readonly depth: number = 0;
  /** The names of the params that `mountAt` has put on the path. */
  readonly mountParams: readonly string[] = [];
  /** The guards that a request must pass to reach this controller, outermost first. */
  readonly guards: Guards;
  /** The `__hooks__` from the root down to here. */
  readonly hooks: readonly Hook[];

  /** Caches the routes to this controller's methods. `routeTo` fills it on demand. */
  routes: Map<Entry, Route[]> | undefined;
  #afterIds: Map<string, Branch> | undefined;
  #withoutIds: Map<string, Branch> | undefined;
  #mounted: Map<MountEdge, Branch> | undefined;
  #exactEdges: ExactEdges | undefined;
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
    this.skipsIds = parent.skipsIds || (!edge.resolver && !edge.mount && edge.count < parent.ownIdCount);
    this.depth = parent.depth + 1;
    this.mountParams = [...parent.mountParams, ...(edge.mount?.pattern.params.map(({ name }) => name) ?? [])];
    this.isBehindResolver = parent.isBehindResolver || !!edge.resolver;
    this.guards = this.#guardsFrom(parent, edge);
  }

  /** How many of this controller's ids come before a child's name. For `authors` in `/authors/1/books`, it is one. */
  get ownIdCount(): number {
    return this.node.rest ? countOwnIds(this.node.rest, this.valueCount) : 0;
  }

  get idCount(): number {
    return this.valueCount + this.takenCount;
  }

  get pattern(): Pattern {
    return (this.#pattern ??= new Pattern(this.segments));
  }

  get exactEdges(): ExactEdges {
    return (this.#exactEdges ??= exactEdgesOf(this));
  }

  /** The branch's URL for use in messages, such as `/authors/{authorId}/books/`. */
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
    // A child that `mountAt` has placed is not at its name, even if it came too late to get that place.
    if (this.node.mounts.has(field) || metadataOn(controller)?.mountAt !== undefined) return undefined;
    if (!leadsToController(controller, segments, count + 1)) return undefined;

    const child = new Branch(this.tree, promote(nodeOf(controller)), this, { field, count, segment: field });
    (count > 0 ? (this.#afterIds ??= new Map()) : (this.#withoutIds ??= new Map())).set(field, child);
    if (!this.isBehindResolver) this.tree.keptBranches++;
    return child;
  }

  /** The branch of the controller that is in the mount's field now. */
  mounted(mount: MountEdge): Branch | undefined {
    const { field, shape } = mount;
    const controller = childOf(this.node.controller, field);
    const known = this.#mounted?.get(mount);
    if (!controller || (known?.node.controller === controller && isCurrent(known.node)))
      return controller && known;

    const child = new Branch(this.tree, promote(nodeOf(controller)), this, {
      field,
      count: shape.valueCount,
      mount,
    });
    (this.#mounted ??= new Map()).set(mount, child);
    if (!this.isBehindResolver) this.tree.keptBranches++;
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
    const ofParent = field === undefined ? [] : parentCheckFor(parent, metadata, idCount);
    const own = explicitChecks(parent, metadata, idCount);

    // A controller that is reached by a path which start-up could not see, as through `_lookup`, keeps the `__use__`
    // lists of its usual path. It keeps that path's checks too, unless this path has a check.
    const isChecked = ofParent.length + own.length > 0 || checksAmong(above).length > 0;
    if (this.isBehindResolver) this.tree.reviewUsualPath(controller);
    const usual = this.tree
      .usualGuards(controller)
      .filter((guard) =>
        guard.check
          ? !isChecked && !this.#hasOutlived(guard)
          : !above.some((other) => isSameGuard(guard, other)),
      );
    return this.#withChecks([...above, ...usual, ...ofParent], own);
  }

  /** Whether `guard` is a `checkPermissions` that an ancestor has since lost. Behind a resolver, it still counts. */
  #hasOutlived({ member, branch }: Guard): boolean {
    const isItsHolder = ({ node }: Branch): boolean =>
      node.controller === branch.node.controller && !node.secured;
    return member === 'checkPermissions' && !this.isBehindResolver && this.ancestors.some(isItsHolder);
  }

  /** Appends the checks that `secure` put on this controller. They are its own, so its `__use__` runs before them. */
  #withChecks(before: Guards, checks: Guards): Guards {
    const own = checks.map((guard) => ({ ...guard, secured: this.node.controller }));
    return own.length > 0 ? [...withMiddlewares(before, this, this.idCount), ...own] : before;
  }
}

function segmentsOf({ count, resolver, segment, mount }: Edge, parent: Branch): Segment[] {
  if (mount) return mount.shape.segmentsFrom(parent.valueCount);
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
