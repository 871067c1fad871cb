// Lists a tree's routes by matching a sample URL for each method, just as a request is matched.
import { MAX_CONTROLLERS, type Branch } from '../tree/branch.js';
import type { Endpoint } from '../tree/endpoint.js';
import type { Guard } from '../tree/guards.js';
import { nodeOf } from '../tree/node.js';
import { isPlaceholder, type Pattern } from '../tree/pattern.js';
import type { Tree } from '../tree/tree.js';
import { matchSegments } from './match-controller.js';
import type { Progress } from './outcome.js';
import { ANY_ID, samplesOf, type Sample } from './sample-urls.js';
import { Search } from './search.js';

export interface ListedRoute extends Omit<Sample, 'segments'> {
  /** For a dynamic one, the part that is fixed. */
  pattern: Pattern;
  branch: Branch;
  guards: readonly Guard[];
}

export interface RouteList {
  routes: ListedRoute[];
  /** Exposed methods that no URL was found for. */
  unreachable: Endpoint[];
}

export function listRoutes(tree: Tree): RouteList {
  const routes = new Map<string, ListedRoute>();
  for (const branch of branchesFrom(tree.root)) {
    for (const sample of samplesOf(branch)) {
      const route = confirm(branch, sample);
      if (route) routes.set(`${route.verb} ${route.pattern.template} ${route.endpoint.name}`, route);
    }
  }
  const reached = new Set([...routes.values()].map(({ endpoint }) => endpoint));
  const all = new Set(
    [...tree.children.keys()].flatMap((controller) => [...nodeOf(controller).table.endpoints.values()]),
  );
  return { routes: [...routes.values()], unreachable: [...all].filter((endpoint) => !reached.has(endpoint)) };
}

function* branchesFrom(branch: Branch): Generator<Branch> {
  const { tree, node } = branch;
  const above = branch.parent?.trail ?? [];
  if (above.some((ancestor) => ancestor.node === node) || above.length >= MAX_CONTROLLERS) return;
  yield branch;
  for (const child of tree.branchesBelow(branch)) {
    // A REST child whose methods have no room for this controller's id is found without one.
    const hasRoom =
      (tree.children.get(child.node.controller)?.length ?? 0) > 0 ||
      [...child.node.table.endpoints.values()].some(({ max }) => max >= child.valueCount);
    yield* branchesFrom(hasRoom ? child : (branch.child([child.edge?.field ?? ''], 0) as Branch));
  }
}

function confirm(branch: Branch, { segments, ...sample }: Sample): ListedRoute | undefined {
  const search = new Search({ verb: sample.verb, isCanonical: true });
  const prefix = branch.segments.map((segment) => (isPlaceholder(segment) ? ANY_ID : segment));
  const guards: Guard[] = [];
  let progress: Progress = matchSegments(branch.tree, search, [...prefix, ...segments]);
  while (progress?.kind === 'question' && progress.asker !== sample.endpoint) {
    guards.push(...search.guardsAt(progress));
    progress = progress.resume(undefined);
  }
  if (
    !progress ||
    (progress.kind !== 'question' &&
      (progress.kind !== 'match' || progress.route.endpoint !== sample.endpoint))
  )
    return undefined;
  guards.push(...search.guardsAt(progress));
  const { route } = progress;
  return {
    ...sample,
    pattern: route && !sample.isDynamic ? route.pattern : branch.pattern,
    branch: progress.branch,
    guards,
  };
}
