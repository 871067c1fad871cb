// Proposes the URLs to list for a router without `strict`, where a method may have many.
import { BODY_METHODS } from '../../request/media-types.js';
import type { ListingRules } from '../match/list-routes.js';
import { dynamicSamples, ids, verbsOf, type Sample } from '../match/sample-urls.js';
import type { Branch } from '../tree/branch.js';
import { handlerFor, hasExpressHandlers, requiredCount, type Endpoint } from '../tree/endpoint.js';
import { ownIdCounts } from '../tree/implied-paths.js';
import type { RestRule } from '../tree/rest-rules.js';
import { LegacySearch } from './legacy-search.js';
import { usesIdsOfParent } from './match-by-count.js';

export const LEGACY_LISTING: ListingRules = {
  Search: LegacySearch,
  placements: [usualChildren, allChildren],
  itemsOf(branch, children, described) {
    const { route, lookup, fallback } = branch.node.table;
    const dynamic = [route, lookup, fallback?.endpoint].map(dynamicSamples);
    return [[...samplesByCount(branch)], ...branch.exactEdges.all, ...dynamic, ...children, ...described];
  },
};

/** Places each child after its REST parent's ids (`/authors/1/books`), unless it has no use for them. */
function usualChildren(parent: Branch): Branch[] {
  return parent.tree
    .branchesBelow(parent)
    .map((child) =>
      child.edge?.mount || usesIdsOfParent(child)
        ? child
        : (parent.child([child.edge?.field ?? ''], 0) as Branch),
    );
}

function allChildren(parent: Branch): Branch[] {
  return [...new Set([...parent.tree.branchesBelow(parent), ...parent.tree.branchesBelow(parent, 0)])];
}

/** Proposes a URL for each method that is matched by count, and for each HTTP method that it takes. */
function* samplesByCount(branch: Branch): Generator<Sample> {
  const { table, rest } = branch.node;
  for (const rule of rest?.rules ?? [])
    if (!hasExpressHandlers(rule.endpoint)) yield* restSamples(branch, rule);
  for (const [segment, { endpoint }] of rest ? [] : table.segments)
    if (!hasExpressHandlers(endpoint)) yield* methodSamples(segment, endpoint, branch.valueCount);
}

/** A declared parameter may come by path or by name. The path is shown unless a form would send it. */
function* methodSamples(segment: string, base: Endpoint, inherited: number): Generator<Sample> {
  const takesForm = base.methods?.every((verb) => BODY_METHODS.includes(verb)) && !base.options.body;
  const shown = base.parameters && (segment === 'index' || takesForm) ? 0 : requiredCount(base);
  for (const [verb, endpoint] of verbsOf(base)) {
    const needed = endpoint.options.body ? requiredCount(endpoint) : endpoint.min;
    const own = ids(Math.min(Math.max(shown, needed), endpoint.max) - inherited);
    yield { verb, endpoint, segments: [segment === 'index' && own.length === 0 ? '' : segment, ...own] };
  }
}

function* restSamples(branch: Branch, rule: RestRule): Generator<Sample> {
  const { verb, suffix } = rule;
  const endpoint = handlerFor(rule.endpoint, verb) ?? rule.endpoint;
  const counts = ownIdCounts(branch, rule, endpoint);
  const first = endpoint.parameters?.[branch.valueCount];
  // By default `delete('id?')` also serves the collection.
  if (first?.optional && !first.rest && !rule.hasOwnIds) counts.push(0);
  for (const count of new Set(counts))
    yield { verb, endpoint, segments: [...ids(count), ...(suffix === undefined ? [] : [suffix])] };
}
