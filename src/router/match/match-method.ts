import { fits, handlerFor, strictVerbsOf, type Endpoint } from '../tree/endpoint.js';
import { guardsToMethod } from '../tree/guards.js';
import { currentGuardsOf, routeTo } from '../tree/route.js';
import type { Entry } from '../tree/table.js';
import { noMatch, withImplied, type Outcome, type Position } from './outcome.js';
import type { Search } from './search.js';

/** Settles on the entry's method or one of its `when` handlers. If the segments do not fit it, matching ends. */
export function matchMethod(
  search: Search,
  at: Position,
  entry: Entry,
  own: readonly string[],
  verb = search.verb,
): Outcome {
  const base = entry.endpoint;
  const endpoint = handlerFor(base, verb) ?? base;
  const values = at.values.length > 0 ? [...at.values, ...own] : own;
  if (!fits(endpoint, values.length)) {
    search.trace?.push(
      `${endpoint.label} takes ${describeCount(endpoint)} path segment(s), not ${values.length}`,
    );
    if (!endpoint.parameters && endpoint.min > 1 && values.length === 0)
      search.trace?.push(
        `if ${endpoint.label} is a (req, res, next) handler, expose fromExpress(handler) instead`,
      );
    return noMatch('unmatched', at, guardsToMethod(at.branch, base, endpoint));
  }

  const route = routeTo(at.branch, entry, endpoint, values.length, search);
  const { branch, taken } = at;
  // Under `strict`, only `_default` and what `_route` returns come here. `_default` is for all that nothing else takes.
  const isLimited = branch.tree.isStrict && endpoint === base && entry !== branch.node.table.fallback;
  const methods = isLimited ? strictVerbsOf(endpoint) : endpoint.methods;
  if (methods && !methods.includes(verb) && !(verb === 'HEAD' && methods.includes('GET'))) {
    search.trace?.push(`${endpoint.label} does not allow ${verb}`);
    const allow = withImplied([...methods, ...(base.handlers?.keys() ?? [])]);
    return {
      kind: 'wrong verb',
      branch,
      values,
      taken,
      guards: route.guards,
      route,
      verb,
      allow,
      endpoints: [base],
    };
  }
  search.trace?.push(`found ${endpoint.label}`);
  return { kind: 'match', branch, values, taken, guards: currentGuardsOf(route), route, verb };
}

export function describeCount({ min, max }: Endpoint): string {
  if (min === max) return `${max}`;
  return max === Infinity ? `at least ${min}` : `at most ${max}`;
}
