// Walks from the root controller along a URL's segments, to find a route.
import { quote } from '../../core/text.js';
import { MAX_CONTROLLERS } from '../tree/branch.js';
import { fits, handlerFor, type Endpoint } from '../tree/endpoint.js';
import { guardsToMethod, withLateChecks } from '../tree/guards.js';
import type { RestRules } from '../tree/rest-rules.js';
import type { Entry } from '../tree/table.js';
import type { Tree } from '../tree/tree.js';
import { followLookup } from './follow-lookup.js';
import { matchMethod } from './match-method.js';
import { matchRestMethod } from './match-rest-method.js';
import {
  andThen,
  noMatch,
  type Outcome,
  type PendingLookup,
  type Position,
  type Progress,
} from './outcome.js';
import { withoutEmpty, type Search } from './search.js';

type Segments = readonly string[];

const NONE: Segments = [];

/**
 * Matches a path's decoded segments against the tree. It returns a pending lookup if it needs application code to run.
 */
export function matchSegments(tree: Tree, search: Search, segments: Segments): Outcome | PendingLookup {
  const root: Position = { branch: tree.root, values: NONE, taken: NONE };
  const orUnmatched = (found: Outcome | undefined): Outcome =>
    found ?? noMatch('unmatched', search.abandoned[0] ?? root);
  return andThen(matchController(search, root, segments), orUnmatched) as Outcome | PendingLookup;
}

function matchController(search: Search, at: Position, segments: Segments): Progress {
  const { node, edge } = at.branch;
  const { table } = node;
  search.trace?.push(
    `at ${edge?.field ? `${edge.field} (${table.name})` : table.name} with ${segments.length > 0 ? quote(segments.join('/') || '/') : 'nothing'} left`,
  );
  if (search.dependencies.nodes.push(node) > MAX_CONTROLLERS) {
    search.trace?.push(`gave up after ${MAX_CONTROLLERS} controllers`);
    return noMatch('unmatched', at);
  }
  if (!search.mayMatchIn(node, segments)) return noMatch('unmatched', at);

  if (!table.route) return matchMembers(search, at, segments);
  return andThen(
    lookUp(search, at, table.route, segments),
    (found) => found ?? matchMembers(search, at, segments),
  );
}

function matchMembers(search: Search, at: Position, segments: Segments): Progress {
  const { table, rest } = at.branch.node;
  if (rest) return matchRestMembers(search, at, rest, segments);

  const name = segments[0];
  const entry = table.segments.get(name || 'index');
  if (entry) {
    const needsSlash =
      name === undefined && search.request.needsSlash && !entry.endpoint.options.acceptNoncanonical;
    return needsSlash
      ? noMatch('missing slash', at)
      : matchMethod(search, at, entry, withoutEmpty(segments.slice(1)));
  }
  const branch = search.childOf(at.branch, segments, 0);
  if (branch) {
    const child = { branch, values: at.values, taken: at.taken };
    return andThen(
      enter(search, child, segments.slice(1)),
      (found) => found ?? fallBack(search, at, segments),
    );
  }

  search.trace?.push(
    `${table.name} has no ${name ? `exposed method or child called ${quote(name)}` : 'exposed index'}`,
  );
  return andThen(fallBack(search, at, segments), (found) => {
    const index = table.segments.get('index');
    return (
      found ?? (index && matchIfFits(search, at, index, handlerFor(index.endpoint, search.verb), segments))
    );
  });
}

/**
 * Tries a child after this controller's ids (`/authors/1/books`), then one without (`/authors/books`), then its
 * methods.
 */
function matchRestMembers(search: Search, at: Position, rest: RestRules, segments: Segments): Progress {
  const count = at.branch.ownIdCount;
  const afterIds = count > 0 ? matchRestChild(search, at, segments, count) : undefined;
  const inChild = andThen(afterIds, (found) => found ?? matchChildWithoutIds(search, at, segments));
  return andThen(inChild, (found) => found ?? matchRestOwn(search, at, rest, segments));
}

function matchChildWithoutIds(search: Search, at: Position, segments: Segments): Progress {
  const inChild = matchRestChild(search, at, segments, 0);
  return andThen(inChild, (found) => found && search.keepChildWithoutIds(at, withoutEmpty(segments), found));
}

function matchRestChild(search: Search, at: Position, segments: Segments, count: number): Progress {
  const own = withoutEmpty(segments);
  const branch = search.childOf(at.branch, own, count);
  if (!branch) return undefined;
  const remainder = own.slice(count + 1);
  if (segments.at(-1) === '') remainder.push('');
  return enter(
    search,
    { branch, values: [...at.values, ...own.slice(0, count)], taken: at.taken },
    remainder,
  );
}

function matchRestOwn(search: Search, at: Position, rest: RestRules, segments: Segments): Progress {
  return andThen(matchRestMethod(search, at, rest, withoutEmpty(segments)), (own) => {
    if (own && (own.kind !== 'wrong verb' || search.verb === 'OPTIONS')) return own;
    return andThen(fallBack(search, at, segments), (found) => found ?? own);
  });
}

/** Tries `_lookup` and then `_default`, for segments that no method or child has matched. */
function fallBack(search: Search, at: Position, segments: Segments): Progress {
  const { lookup, fallback } = at.branch.node.table;
  const canLookUp =
    lookup && segments.some(Boolean) && segments.length >= lookup.min && !hasEmptyId(lookup, segments);
  return andThen(canLookUp ? lookUp(search, at, lookup, segments) : undefined, (found) => {
    if (found || !fallback) return found;
    return matchIfFits(
      search,
      at,
      fallback,
      handlerFor(fallback.endpoint, search.verb) ?? fallback.endpoint,
      segments,
    );
  });
}

/** Whether an id for `_lookup` is empty, as in `/shops//payouts`. That would bypass a host's guard on `/shops/:id`. */
function hasEmptyId({ parameters, min }: Endpoint, segments: Segments): boolean {
  const named = parameters?.filter(({ rest }) => !rest).length ?? min;
  const empty = segments.indexOf('');
  return empty >= 0 && empty < named && empty < segments.findLastIndex(Boolean);
}

function matchIfFits(
  search: Search,
  at: Position,
  entry: Entry,
  chosen: Endpoint | undefined,
  segments: Segments,
): Outcome | undefined {
  const own = withoutEmpty(segments);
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
      ? matchMethod(search, position, entry, withoutEmpty(remainder))
      : enter(search, position, remainder);
  };
  const guards = withLateChecks(guardsToMethod(at.branch, resolver), at.branch, resolver);
  return { ...at, kind: 'pending', guards, resolver, segments, resume };
}

/** Matches in a child. If nothing matches in a guarded one, it is recorded, so that its guards still run. */
function enter(search: Search, child: Position, segments: Segments): Progress {
  const progress = matchController(search, child, segments);
  if (child.branch.guards.length === 0) return progress;
  return andThen(progress, (found) => {
    if (!found) search.abandoned.push(child);
    return found;
  });
}
