// Walks from the root controller along a URL's segments, to find a route.
import { quote } from '../../core/text.js';
import { MAX_CONTROLLERS, type Branch } from '../tree/branch.js';
import { fits, handlerFor, type Endpoint } from '../tree/endpoint.js';
import { MethodEdge } from '../tree/exact-routes.js';
import { guardsToMethod, withLateChecks } from '../tree/guards.js';
import type { Tree } from '../tree/tree.js';
import { followLookup } from './follow-lookup.js';
import { matchMethod } from './match-method.js';
import {
  andThen,
  noMatch,
  type Outcome,
  type PendingLookup,
  type Position,
  type Progress,
} from './outcome.js';
import type { Search } from './search.js';

type Segments = readonly string[];

const NONE: Segments = [];
const MAX_MOUNTS = 10_000;
const MAX_LISTED = 12;

/**
 * Matches a path's decoded segments against the tree. It returns a pending lookup if it needs application code to run.
 */
export function matchSegments(tree: Tree, search: Search, segments: Segments): Outcome | PendingLookup {
  const root: Position = { branch: tree.root, values: NONE, taken: NONE };
  const progress = andThen(matchController(search, root, segments), (found) => search.finish(root, found));
  return progress as Outcome | PendingLookup;
}

function matchController(search: Search, at: Position, segments: Segments): Progress {
  const { node, edge } = at.branch;
  const { table } = node;
  search.trace?.push(
    `at ${edge?.field ? `${edge.field} (${table.name})` : table.name} with ${segments.length > 0 ? quote(segments.join('/') || '/') : 'nothing'} left`,
  );
  // Many mounted children may share a pattern, so those that were tried count only against a far higher limit.
  const entered = search.dependencies.nodes.push(node) - Math.min(search.mountsTried, MAX_MOUNTS);
  if (entered > MAX_CONTROLLERS || at.branch.depth >= MAX_CONTROLLERS) {
    search.trace?.push(`gave up after ${MAX_CONTROLLERS} controllers`);
    return noMatch('unmatched', at);
  }
  if (!search.mayMatchIn(at.branch, segments)) return noMatch('unmatched', at);

  if (!table.route) return matchMembers(search, at, segments);
  return andThen(
    lookUp(search, at, table.route, segments),
    (found) => found ?? matchMembers(search, at, segments),
  );
}

/** Tries the controller's methods and children, and then the code that it has for all other URLs. */
function matchMembers(search: Search, at: Position, segments: Segments): Progress {
  const { rest } = at.branch.node;
  return andThen(search.matchMethodOrChild(at, segments, matchController), (found) => {
    // A `RestController` may leave the HTTP methods that it lacks to its `_lookup`.
    const lacksVerb =
      rest && found?.kind === 'wrong verb' && found.branch === at.branch && search.verb !== 'OPTIONS';
    if (found && !lacksVerb) return found;
    if (!found && at.branch.tree.isStrict) search.trace?.push(describeRoutes(at.branch));
    return andThen(
      fallBack(search, at, segments),
      (other) => other ?? found ?? search.matchLeftover(at, segments),
    );
  });
}

/** Lists a controller's own routes, since the one that was meant is usually among them. */
function describeRoutes({ node, exactEdges }: Branch): string {
  const routes = exactEdges.all
    .filter((edge) => edge instanceof MethodEdge)
    .map(({ verbs = ['*'], route }) => `${verbs.join(' or ')} ${route.pattern.text}`);
  const list = routes.slice(0, MAX_LISTED).join(', ') + (routes.length > MAX_LISTED ? ', and more' : '');
  return `no route of ${node.table.name} has this URL${list && `. It has ${list}`}`;
}

/** Tries `_lookup` and then `_default`, for segments that no method or child has matched. */
function fallBack(search: Search, at: Position, segments: Segments): Progress {
  const { lookup, fallback } = at.branch.node.table;
  const canLookUp =
    lookup && segments.some(Boolean) && segments.length >= lookup.min && !hasEmptyId(lookup, segments);
  return andThen(canLookUp ? lookUp(search, at, lookup, segments) : undefined, (found) => {
    if (found || !fallback) return found;
    const chosen = handlerFor(fallback.endpoint, search.verb) ?? fallback.endpoint;
    const own = search.segmentsFor(chosen, at, segments);
    return fits(chosen, at.values.length + own.length) ? matchMethod(search, at, fallback, own) : undefined;
  });
}

/** Whether an id for `_lookup` is empty, as in `/shops//payouts`. That would bypass a host's guard on `/shops/:id`. */
function hasEmptyId({ parameters, min }: Endpoint, segments: Segments): boolean {
  const named = parameters?.filter(({ rest }) => !rest).length ?? min;
  const empty = segments.indexOf('');
  return empty >= 0 && empty < named && empty < segments.findLastIndex(Boolean);
}

function lookUp(search: Search, at: Position, resolver: Endpoint, segments: Segments): PendingLookup {
  const resume = (answer: unknown): Progress => {
    const onward = followLookup(at, resolver, segments, answer);
    if (!onward) return undefined;
    const { position, remainder, entry } = onward;
    return entry
      ? matchMethod(search, position, entry, search.segmentsFor(entry.endpoint, position, remainder))
      : search.enterChild(position, remainder, matchController);
  };
  const guards = withLateChecks(guardsToMethod(at.branch, resolver), at.branch, resolver);
  return { ...at, kind: 'pending', guards, resolver, segments, resume };
}
