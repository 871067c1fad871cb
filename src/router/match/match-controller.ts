// Walks from the root controller along a URL's segments, to find a route.
import { quote } from '../../core/text.js';
import { MAX_CONTROLLERS, type Branch } from '../tree/branch.js';
import { fits, handlerFor, hasExpressHandlers, type Endpoint } from '../tree/endpoint.js';
import { MethodEdge, type ExactEdges } from '../tree/exact-routes.js';
import { guardsToMethod, withLateChecks } from '../tree/guards.js';
import type { Entry } from '../tree/table.js';
import type { Tree } from '../tree/tree.js';
import { followLookup } from './follow-lookup.js';
import { beginsWithName, matchByCount } from '../legacy/match-by-count.js';
import { matchEdges, matchExactChild } from './match-exact.js';
import { matchMethod } from './match-method.js';
import {
  andThen,
  noMatch,
  tryInTurn,
  type Outcome,
  type PendingLookup,
  type Position,
  type Progress,
} from './outcome.js';
import { withoutEmpty, type Search } from './search.js';

type Segments = readonly string[];

const NONE: Segments = [];
const MAX_MOUNTS = 10_000;
const MAX_LISTED = 12;

/**
 * Matches a path's decoded segments against the tree. It returns a pending lookup if it needs application code to run.
 */
export function matchSegments(tree: Tree, search: Search, segments: Segments): Outcome | PendingLookup {
  const root: Position = { branch: tree.root, values: NONE, taken: NONE };
  const orUnmatched = (found: Outcome | undefined): Outcome => {
    // Under `strict`, a request that matches nothing meets none of our guards, as it would meet none on plain routes.
    if (tree.isStrict && (found?.kind ?? 'unmatched') === 'unmatched') return noMatch('unmatched', root, []);
    return found ?? noMatch('unmatched', search.abandoned[0] ?? root);
  };
  return andThen(matchController(search, root, segments), orUnmatched) as Outcome | PendingLookup;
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
  return andThen(matchMethodOrChild(search, at, segments), (found) => {
    // A `RestController` may leave the HTTP methods that it lacks to its `_lookup`.
    const lacksVerb =
      rest && found?.kind === 'wrong verb' && found.branch === at.branch && search.verb !== 'OPTIONS';
    if (found && !lacksVerb) return found;
    if (!found && at.branch.tree.isStrict) search.trace?.push(describeRoutes(at.branch));
    return andThen(
      fallBack(search, at, segments),
      (other) => other ?? found ?? matchIndexHandler(search, at, segments),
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

/** Fixed names win over declared paths, and those over ids. A child after a REST id counts as an id. `list-routes.ts` has this order too. */
function matchMethodOrChild(search: Search, at: Position, segments: Segments): Progress {
  const { tree, exactEdges, ownIdCount } = at.branch;
  const { byName, declared, byId, all } = exactEdges;
  const among = (edges: ExactEdges['all']) => (): Progress =>
    matchEdges(search, at, edges, segments, matchController);
  const inOrder = (...attempts: (() => Progress)[]): Progress => tryInTurn(attempts, (attempt) => attempt());

  if (tree.isStrict) {
    const child = (): Progress => matchExactChild(search, at, segments, ownIdCount, matchController);
    return ownIdCount === 0
      ? inOrder(among(byName), child, among(declared), among(byId))
      : inOrder(among(byName), among(declared), child, among(byId));
  }
  const byCount = (): Progress => matchByCount(search, at, segments, enter);
  if (all.length === 0 || !search.mayMatchExactly(at.branch)) return byCount();
  return beginsWithName(search, at, segments)
    ? inOrder(among(byName), byCount, among(declared), among(byId))
    : inOrder(among(all), byCount);
}

/** By default, the `when` handlers of an `index` also take segments that name nothing, as their ids. */
function matchIndexHandler(search: Search, at: Position, segments: Segments): Outcome | undefined {
  const { tree, node } = at.branch;
  const index = node.table.segments.get('index');
  if (!index || node.rest || tree.isStrict || hasExpressHandlers(index.endpoint)) return undefined;
  if (search.childOf(at.branch, segments, 0)) return undefined;
  return matchIfFits(search, at, index, handlerFor(index.endpoint, search.verb), withoutEmpty(segments));
}

/** Tries `_lookup` and then `_default`, for segments that no method or child has matched. */
function fallBack(search: Search, at: Position, segments: Segments): Progress {
  const { lookup, fallback } = at.branch.node.table;
  const canLookUp =
    lookup && segments.some(Boolean) && segments.length >= lookup.min && !hasEmptyId(lookup, segments);
  return andThen(canLookUp ? lookUp(search, at, lookup, segments) : undefined, (found) => {
    if (found || !fallback) return found;
    const chosen = handlerFor(fallback.endpoint, search.verb) ?? fallback.endpoint;
    return matchIfFits(search, at, fallback, chosen, segmentsFor(chosen, at, segments));
  });
}

/** Whether an id for `_lookup` is empty, as in `/shops//payouts`. That would bypass a host's guard on `/shops/:id`. */
function hasEmptyId({ parameters, min }: Endpoint, segments: Segments): boolean {
  const named = parameters?.filter(({ rest }) => !rest).length ?? min;
  const empty = segments.indexOf('');
  return empty >= 0 && empty < named && empty < segments.findLastIndex(Boolean);
}

/** By default empty segments are dropped. Under `strict` they stay, but for a last one that `endpoint` has no room for. */
function segmentsFor({ max }: Endpoint, { branch, values }: Position, segments: Segments): Segments {
  if (!branch.tree.isStrict) return withoutEmpty(segments);
  return segments.at(-1) === '' && values.length + segments.length > max ? segments.slice(0, -1) : segments;
}

function matchIfFits(
  search: Search,
  at: Position,
  entry: Entry,
  chosen: Endpoint | undefined,
  own: Segments,
): Outcome | undefined {
  return chosen && fits(chosen, at.values.length + own.length)
    ? matchMethod(search, at, entry, own)
    : undefined;
}

function lookUp(search: Search, at: Position, resolver: Endpoint, segments: Segments): PendingLookup {
  const resume = (answer: unknown): Progress => {
    const onward = followLookup(at, resolver, segments, answer);
    if (!onward) return undefined;
    const { position, remainder, entry } = onward;
    return entry
      ? matchMethod(search, position, entry, segmentsFor(entry.endpoint, position, remainder))
      : enter(search, position, remainder);
  };
  const guards = withLateChecks(guardsToMethod(at.branch, resolver), at.branch, resolver);
  return { ...at, kind: 'pending', guards, resolver, segments, resume };
}

/** Matches in a child. If nothing matches in a guarded one, it is recorded, so that by default its guards still run. */
function enter(search: Search, child: Position, segments: Segments): Progress {
  const progress = matchController(search, child, segments);
  if (child.branch.guards.length === 0 || child.branch.tree.isStrict) return progress;
  return andThen(progress, (found) => {
    if (!found) search.abandoned.push(child);
    return found;
  });
}
