// Many URLs may reach one method. This file proposes the one to list, and `list-routes.ts` confirms it by matching.
import { handlerFor, type Endpoint } from '../tree/endpoint.js';
import type { MethodEdge } from '../tree/exact-routes.js';
import type { Route } from '../tree/route.js';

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

export function ids(count: number): string[] {
  return Array<string>(Math.max(count, 0)).fill(ANY_ID);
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

export function verbsOf(base: Endpoint): [verb: string, endpoint: Endpoint][] {
  const verbs = new Set([...(base.methods ?? ['*']), ...(base.handlers?.keys() ?? [])]);
  return [...verbs].map((verb) => [verb, handlerFor(base, verb) ?? base]);
}
