// Matches the edges that have one pattern each: `path`, `mountAt`, `fromExpress`, and under `strict` every method.
import { MethodEdge, type MountEdge } from '../tree/exact-routes.js';
import { withMiddlewares } from '../tree/guards.js';
import { encodeSegment, type PathValue } from '../tree/pattern.js';
import { currentGuardsOf } from '../tree/route.js';
import { edgesBeginningWith } from './edge-index.js';
import {
  andThen,
  noMatch,
  tryInTurn,
  withImplied,
  type Enter,
  type Outcome,
  type Position,
  type Progress,
} from './outcome.js';
import type { Search } from './search.js';

/** Tries each of `edges` on the segments that are left. */
export function matchEdges(
  search: Search,
  at: Position,
  edges: readonly (MethodEdge | MountEdge)[],
  segments: readonly string[],
  enter: Enter,
): Progress {
  if (edges.length === 0) return undefined;
  search.dependencies.edges.push(edges);
  const sent = search.asSent(segments);
  const decode = (value: PathValue): PathValue =>
    typeof value === 'string' ? search.decode(value) : value?.map((item) => search.decode(item));

  return tryInTurn(edgesBeginningWith(edges, sent[0]), (edge) => {
    const isMethod = edge instanceof MethodEdge;
    const own = edge.shape.match(sent, !isMethod);
    if (!own) return undefined;
    const position = { ...at, values: [...at.values, ...own.map(decode)] };
    if (isMethod) return matchMethodEdge(search, position, edge, segments.length > 0);

    const branch = at.branch.mounted(edge);
    search.dependencies.fields.push({
      holder: at.branch.node.controller,
      name: edge.field,
      child: branch?.node.controller,
      isMount: true,
    });
    if (!branch) return undefined;
    search.mountsTried++;
    const inChild = enter(search, { ...position, branch }, segments.slice(edge.shape.parts.length));
    return andThen(inChild, (found) => (found?.kind === 'unmatched' ? undefined : found));
  });
}

function matchMethodEdge(search: Search, at: Position, edge: MethodEdge, hasSlash: boolean): Outcome {
  const { verb, request } = search;
  const { branch, endpoint, route } = edge;
  if (!edge.takes(verb)) {
    search.trace?.push(`${endpoint.label} does not allow ${verb}`);
    const guards = withMiddlewares(branch.guards, branch, Infinity);
    return {
      ...at,
      kind: 'wrong verb',
      guards,
      route,
      verb,
      allow: withImplied([...(edge.verbs ?? [])]),
      endpoints: [],
    };
  }
  if (edge.isIndex && !hasSlash && request.needsSlash && !edge.entry.endpoint.options.acceptNoncanonical)
    return noMatch('missing slash', at);
  search.trace?.push(`found ${endpoint.label}`);
  return { ...at, kind: 'match', guards: currentGuardsOf(route), route, verb };
}

/** Enters the child that is named after `count` ids. No id may be empty, and the name must have no needless escape. */
export function matchExactChild(
  search: Search,
  at: Position,
  segments: readonly string[],
  count: number,
  enter: Enter,
): Progress {
  const name = segments[count];
  const ids = segments.slice(0, count);
  if (!name || ids.includes('') || search.asSent(segments)[count] !== encodeSegment(name)) return undefined;
  const branch = search.childOf(at.branch, segments, count);
  return (
    branch &&
    enter(search, { branch, values: [...at.values, ...ids], taken: at.taken }, segments.slice(count + 1))
  );
}
