// Many URLs may reach one method. This file proposes the one to list, and `list-routes.ts` confirms it by matching.
import { BODY_METHODS } from '../../request/media-types.js';
import type { Branch } from '../tree/branch.js';
import { handlerFor, hasExpressHandlers, requiredCount, type Endpoint } from '../tree/endpoint.js';
import type { MethodEdge } from '../tree/exact-routes.js';
import { ownIdCounts } from '../tree/implied-paths.js';
import type { Route } from '../tree/route.js';
import type { RestRule } from '../tree/rest-rules.js';

/** Stands for any id. No member can have it as a name in a listing. */
export const ANY_ID = '{}';

/** A proposed request for one method, with `ANY_ID` in place of each id. */
export interface Sample {
  /** An HTTP method, or `*` for all that no other route of this URL takes. */
  verb: string;
  /** The URL's segments after those of the controller's branch. */
  segments: string[];
  endpoint: Endpoint;
  /** An exact route is known without matching. Its pattern stands in for `segments`. */
  route?: Route;
  /** It is a `_lookup`, `_route` or `_default`, whose code decides what the rest of the URL means. */
  isDynamic?: boolean;
}

function ids(count: number): string[] {
  return Array<string>(Math.max(count, 0)).fill(ANY_ID);
}

/** Proposes a URL for each method that is matched by count, and for each HTTP method that it takes. */
export function* samplesByCount(branch: Branch): Generator<Sample> {
  const { table, rest } = branch.node;
  if (branch.tree.isStrict) return;
  for (const rule of rest?.rules ?? [])
    if (!hasExpressHandlers(rule.endpoint)) yield* restSamples(branch, rule);
  for (const [segment, { endpoint }] of rest ? [] : table.segments)
    if (!hasExpressHandlers(endpoint)) yield* methodSamples(segment, endpoint, branch.valueCount);
}

export function exactSamples({ verbs = ['*'], endpoint, route }: MethodEdge): Sample[] {
  return verbs.map((verb) => ({ verb, endpoint, route, segments: [] }));
}

/** Proposes a URL for a `_route`, a `_lookup` or a `_default`. */
export function dynamicSamples(special: Endpoint | undefined): Sample[] {
  return (special ? verbsOf(special) : []).map(([verb, endpoint]) => ({
    verb,
    segments: ids(Math.min(Math.max(endpoint.min, 1), endpoint.max)),
    endpoint,
    isDynamic: true,
  }));
}

function verbsOf(base: Endpoint): [verb: string, endpoint: Endpoint][] {
  const verbs = new Set([...(base.methods ?? ['*']), ...(base.handlers?.keys() ?? [])]);
  return [...verbs].map((verb) => [verb, handlerFor(base, verb) ?? base]);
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
