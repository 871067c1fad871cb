// Lists a tree's routes by matching a sample URL for each method, just as a request is matched.
import { MAX_CONTROLLERS, type Branch } from '../tree/branch.js';
import { describedBelow } from '../tree/described.js';
import type { Endpoint } from '../tree/endpoint.js';
import type { Guard, Guards } from '../tree/guards.js';
import { nodeOf } from '../tree/node.js';
import { encodeSegment, isPlaceholder, type Pattern } from '../tree/pattern.js';
import type { Tree } from '../tree/tree.js';
import { matchSegments } from './match-controller.js';
import type { Outcome, PendingLookup } from './outcome.js';
import { ANY_ID, samplesOf, type Sample } from './sample-urls.js';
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
  const list = (branches: Iterable<Branch>, wanted?: ReadonlySet<Endpoint>): void => {
    for (const branch of branches) {
      const described = describedBelow(branch).map(({ edge }) => edge?.resolver);
      for (const sample of samplesOf(branch)) {
        for (const route of wanted && !wanted.has(sample.endpoint)
          ? []
          : routesFor(branch, sample, SearchType)) {
          unreached.delete(route.endpoint);
          if (!described.includes(route.endpoint))
            routes.set(`${route.verb} ${route.pattern.template} ${route.endpoint.name}`, route);
        }
      }
    }
  };
  list(branchesFrom(tree.root, usualChildren));
  if (unreached.size > 0) list(branchesFrom(tree.root, allChildren), new Set(unreached));
  return { routes: [...routes.values()], unreachable: [...unreached] };
}

function* branchesFrom(branch: Branch, childrenOf: (parent: Branch) => Branch[]): Generator<Branch> {
  const above = branch.parent?.ancestors ?? [];
  if (above.some(({ node }) => node === branch.node) || above.length >= MAX_CONTROLLERS) return;
  yield branch;
  for (const child of [...childrenOf(branch), ...describedBelow(branch)])
    yield* branchesFrom(child, childrenOf);
}

/** Places each child after its REST parent's ids (`/authors/1/books`), unless none of its methods can take them. */
function usualChildren(parent: Branch): Branch[] {
  const { tree } = parent;
  return tree.branchesBelow(parent).map((child) => {
    const { controller, table } = child.node;
    const hasRoom =
      !!tree.children.get(controller)?.length ||
      [...table.endpoints.values()].some(({ max }) => max >= child.valueCount);
    return hasRoom ? child : (parent.child([child.edge?.field ?? ''], 0) as Branch);
  });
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
  const segments = [...branch.segments.map((segment) => (isPlaceholder(segment) ? ANY_ID : segment)), ...own];
  const guards: Guard[] = [];
  let progress = matchSegments(branch.tree, search, segments);
  while (progress.kind === 'pending') {
    guards.push(...search.guardsAt(progress));
    if (progress.resolver === sample.endpoint && progress.branch.node === branch.node)
      return { ...sample, pattern: branch.pattern, branch, guards };
    progress = progress.resume(resolveFromSample(progress)) as Outcome | PendingLookup;
  }
  if (progress.kind !== 'match' || progress.route.endpoint !== sample.endpoint) return undefined;

  const { route } = progress;
  // If the canonical URL has its ids in other places, the sample is only an alias, and is not listed.
  const isCanonical =
    route.pattern.show(() => encodeSegment(ANY_ID)) === `/${segments.map(encodeSegment).join('/')}`;
  if (!isCanonical && !sample.isDynamic) return undefined;
  guards.push(...search.guardsAt(progress));
  return {
    ...sample,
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
