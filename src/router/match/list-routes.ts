// Lists a tree's routes by matching a sample URL for each method, just as a request is matched.
import { Branch, MAX_CONTROLLERS } from '../tree/branch.js';
import { describedBelow } from '../tree/described.js';
import type { Endpoint } from '../tree/endpoint.js';
import { MethodEdge } from '../tree/exact-routes.js';
import type { Guard, Guards } from '../tree/guards.js';
import { nodeOf } from '../tree/node.js';
import { encodeSegment, type Pattern } from '../tree/pattern.js';
import type { Tree } from '../tree/tree.js';
import { matchSegments } from './match-controller.js';
import type { Outcome, PendingLookup } from './outcome.js';
import { ANY_ID, dynamicSamples, exactSamples, samplesByCount, type Sample } from './sample-urls.js';
import type { Search } from './search.js';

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

/**
 * Lists a tree's routes. `SearchType` must be the class that serves the tree, so that the list agrees with the router.
 */
export function listRoutes(tree: Tree, SearchType: typeof Search): RouteList {
  const routes = new Map<string, ListedRoute>();
  const unreached = new Set(
    [...tree.children.keys()].flatMap((controller) => [...nodeOf(controller).table.endpoints.values()]),
  );
  const list = (childrenOf: ChildrenOf, wanted?: ReadonlySet<Endpoint>): void => {
    for (const [branch, samples] of samplesFrom(tree.root, childrenOf)) {
      const described = describedBelow(branch).map(({ edge }) => edge?.resolver);
      for (const sample of samples.filter(({ endpoint }) => wanted?.has(endpoint) ?? true)) {
        for (const route of routesFor(branch, sample, SearchType)) {
          unreached.delete(route.endpoint);
          if (!described.includes(route.endpoint))
            routes.set(`${route.verb} ${route.pattern.text} ${route.endpoint.name}`, route);
        }
      }
    }
  };
  list(usualChildren);
  if (unreached.size > 0 && !tree.isStrict) list(allChildren, new Set(unreached));
  return { routes: [...routes.values()], unreachable: [...unreached] };
}

type ChildrenOf = (parent: Branch) => Branch[];

/** Proposes URLs for all that is in `branch`. Under `strict` they come in the order in which the matcher tries them. */
function* samplesFrom(branch: Branch, childrenOf: ChildrenOf): Generator<[Branch, Sample[]]> {
  const { node, parent, depth, exactEdges, ownIdCount, tree } = branch;
  if (parent?.ancestors.some((above) => above.node === node) || depth >= MAX_CONTROLLERS) return;
  const { route, lookup, fallback } = node.table;
  const { byName, declared, byId } = exactEdges;
  const children = childrenOf(branch).filter(({ edge }) => !edge?.mount);
  const described = describedBelow(branch);
  const behind = (resolver?: Endpoint): Branch[] =>
    described.filter(({ edge }) => edge?.resolver === resolver);
  const [ofRoute, ofLookup, ofFallback] = [
    dynamicSamples(route),
    dynamicSamples(lookup),
    dynamicSamples(fallback?.endpoint),
  ];

  const members =
    ownIdCount === 0
      ? [...byName, ...children, ...declared, ...byId]
      : [...byName, ...declared, ...children, ...byId];
  const items = tree.isStrict
    ? [...behind(route), ofRoute, ...members, ...behind(lookup), ofLookup, ofFallback]
    : [
        [...samplesByCount(branch)],
        ...exactEdges.all,
        ofRoute,
        ofLookup,
        ofFallback,
        ...children,
        ...described,
      ];
  for (const item of items) {
    if (Array.isArray(item)) yield [branch, item];
    else if (item instanceof MethodEdge) yield [branch, exactSamples(item)];
    else {
      const child = item instanceof Branch ? item : branch.mounted(item);
      if (child) yield* samplesFrom(child, childrenOf);
    }
  }
}

/** Places each child after its REST parent's ids (`/authors/1/books`), unless it has no use for them. */
function usualChildren(parent: Branch): Branch[] {
  const { tree } = parent;
  return tree
    .branchesBelow(parent)
    .map((child) =>
      child.edge?.mount || tree.usesIdsOfParent(child)
        ? child
        : (parent.child([child.edge?.field ?? ''], 0) as Branch),
    );
}

function allChildren(parent: Branch): Branch[] {
  return [...new Set([...parent.tree.branchesBelow(parent), ...parent.tree.branchesBelow(parent, 0)])];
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
