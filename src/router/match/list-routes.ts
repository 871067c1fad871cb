// Lists a tree's routes by matching a sample URL for each method, just as a request is matched.
import { Branch, MAX_CONTROLLERS } from '../tree/branch.js';
import { describedBelow } from '../tree/described.js';
import type { Endpoint } from '../tree/endpoint.js';
import { MethodEdge, type MountEdge } from '../tree/exact-routes.js';
import type { Guard, Guards } from '../tree/guards.js';
import { nodeOf } from '../tree/node.js';
import { encodeSegment, type Pattern } from '../tree/pattern.js';
import type { Tree } from '../tree/tree.js';
import { matchSegments } from './match-controller.js';
import type { Outcome, PendingLookup } from './outcome.js';
import { ANY_ID, dynamicSamples, exactSamples, type Sample } from './sample-urls.js';
import { Search } from './search.js';

/** One route, as `pecan routes` and the OpenAPI document list it. */
export interface ListedRoute extends Omit<Sample, 'segments'> {
  /** The shape of the route's URLs. For a `_lookup`, `_route` or `_default`, it is only the fixed start. */
  pattern: Pattern;
  branch: Branch;
  guards: Guards;
}

/** The routes of a tree, and the exposed methods that have none. */
export interface RouteList {
  routes: ListedRoute[];
  /** Exposed methods that no URL was found for. */
  unreachable: Endpoint[];
}

/** What to list at one branch: a child, the edge to a method or a mounted child, or samples of the branch's own. */
type Item = Branch | MethodEdge | MountEdge | Sample[];
type Placement = (parent: Branch) => Branch[];

/** How the routes of one kind of router are found. */
export interface ListingRules {
  /** The class that serves the tree, so that the list agrees with the router. */
  Search: typeof Search;
  /** The ways to place children. Each after the first is tried only for methods that have no URL yet. */
  placements: Placement[];
  itemsOf(branch: Branch, children: Branch[], described: Branch[]): Item[];
}

/** A strict router lists its routes in the order in which the matcher tries them. */
export const STRICT_LISTING: ListingRules = {
  Search,
  placements: [(parent) => parent.tree.branchesBelow(parent)],
  itemsOf({ node, exactEdges: { byName, declared, byId }, ownIdCount }, children, described) {
    const { route, lookup, fallback } = node.table;
    const through = (resolver?: Endpoint): Item[] => [
      ...described.filter(({ edge }) => edge?.resolver === resolver),
      dynamicSamples(resolver),
    ];
    const middle = ownIdCount === 0 ? [...children, ...declared] : [...declared, ...children];
    return [
      ...through(route),
      ...byName,
      ...middle,
      ...byId,
      ...through(lookup),
      dynamicSamples(fallback?.endpoint),
    ];
  },
};

export function listRoutes(tree: Tree, rules: ListingRules): RouteList {
  const routes = new Map<string, ListedRoute>();
  const unreached = new Set(
    [...tree.children.keys()].flatMap((controller) => [...nodeOf(controller).table.endpoints.values()]),
  );
  for (const [at, placement] of rules.placements.entries()) {
    const wanted = at > 0 ? new Set(unreached) : undefined;
    if (wanted?.size === 0) break;
    for (const [branch, samples] of samplesFrom(tree.root, rules, placement)) {
      const described = describedBelow(branch).map(({ edge }) => edge?.resolver);
      for (const sample of samples.filter(({ endpoint }) => wanted?.has(endpoint) ?? true)) {
        for (const route of routesFor(branch, sample, rules.Search)) {
          unreached.delete(route.endpoint);
          if (!described.includes(route.endpoint))
            routes.set(`${route.verb} ${route.pattern.text} ${route.endpoint.name}`, route);
        }
      }
    }
  }
  return { routes: [...routes.values()], unreachable: [...unreached] };
}

/** Proposes URLs for all that is in `branch`. */
function* samplesFrom(
  branch: Branch,
  rules: ListingRules,
  placement: Placement,
): Generator<[Branch, Sample[]]> {
  const { node, parent, depth } = branch;
  if (parent?.ancestors.some((above) => above.node === node) || depth >= MAX_CONTROLLERS) return;
  const children = placement(branch).filter(({ edge }) => !edge?.mount);
  for (const item of rules.itemsOf(branch, children, describedBelow(branch))) {
    if (Array.isArray(item)) yield [branch, item];
    else if (item instanceof MethodEdge) yield [branch, exactSamples(item)];
    else {
      const child = item instanceof Branch ? item : branch.mounted(item);
      if (child) yield* samplesFrom(child, rules, placement);
    }
  }
}

const USUAL_VERBS = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE'];

/**
 * Lists a sample's routes. Behind a `RestController`'s `_lookup`, it omits HTTP methods that the controller takes
 * itself.
 */
function routesFor(branch: Branch, sample: Sample, SearchType: typeof Search): ListedRoute[] {
  const route = confirm(branch, sample, SearchType);
  if (!route) return [];
  if (
    sample.verb !== '*' ||
    !branch.ancestors.some(({ edge, parent }) => edge?.resolver && parent?.node.rest)
  )
    return [route];
  const verbs = USUAL_VERBS.filter((verb) => !sample.endpoint.handlers?.has(verb));
  const left = verbs.flatMap((verb) => confirm(branch, { ...sample, verb }, SearchType) ?? []);
  return left.length === verbs.length ? [route] : left;
}

/** Matches a sample's URL, and returns its route if it does lead to the sample's method. */
function confirm(
  branch: Branch,
  { segments: own, ...sample }: Sample,
  SearchType: typeof Search,
): ListedRoute | undefined {
  const search = new SearchType({ verb: sample.verb, needsSlash: false });
  const fill = (): string => encodeSegment(ANY_ID);
  const start = branch.segments.length > 0 ? branch.pattern.show(fill) : '';
  const path = sample.route?.pattern.show(fill) ?? ([start, ...own.map(encodeSegment)].join('/') || '/');
  // No one sample can tell whether other routes take all of a wildcard's URLs.
  if (sample.route?.pattern.placeholders.some(({ isList }) => isList))
    return { ...sample, pattern: sample.route.pattern, branch, guards: sample.route.guards };

  const guards: Guard[] = [];
  let progress = matchSegments(branch.tree, search, search.split(path));
  while (progress.kind === 'pending') {
    guards.push(...search.guardsAt(progress));
    if (progress.resolver === sample.endpoint && progress.branch.node === branch.node)
      return { ...sample, pattern: branch.pattern, branch, guards };
    progress = progress.resume(resolveFromSample(progress)) as Outcome | PendingLookup;
  }
  if (progress.kind !== 'match' || progress.route.endpoint !== sample.endpoint) return undefined;

  const { route } = progress;
  // If the canonical URL has its ids in other places, the sample is only an alias, and is not listed.
  const isCanonical = route.pattern.show(fill) === path;
  if (!isCanonical && !sample.isDynamic) return undefined;
  guards.push(...search.guardsAt(progress));
  return {
    ...sample,
    route,
    pattern: sample.isDynamic ? branch.pattern : route.pattern,
    branch: route.branch,
    guards,
  };
}

/** Simulates a resolver. One with `describe` returns its sample for any ids but not for names. Any other declines. */
function resolveFromSample({ resolver, branch, segments }: PendingLookup): unknown {
  const sample = describedBelow(branch).find(({ edge }) => edge?.resolver === resolver);
  const count = sample?.edge?.count ?? 0;
  const areIds = segments.length >= count && segments.slice(0, count).every((segment) => segment === ANY_ID);
  return sample && areIds && [sample.node.controller, segments.slice(count)];
}
