// The default rules for methods without a `path`: a method takes any segments whose number fits its parameters.
import { quote } from '../../core/text.js';
import type { Branch } from '../tree/branch.js';
import { hasExpressHandlers } from '../tree/endpoint.js';
import type { RestRules } from '../tree/rest-rules.js';
import { matchMethod } from '../match/match-method.js';
import { matchRestMethod } from './match-rest-method.js';
import { andThen, noMatch, type Enter, type Position, type Progress } from '../match/outcome.js';
import { withoutEmpty } from '../match/search.js';
import type { LegacySearch } from './legacy-search.js';

type Segments = readonly string[];

/** Finds the method or the child that the first segment names, or the one that REST's conventions give. */
export function matchByCount(search: LegacySearch, at: Position, segments: Segments, enter: Enter): Progress {
  const { table, rest } = at.branch.node;
  if (rest) return matchRestMembers(search, at, rest, segments, enter);

  const name = segments[0];
  const entry = table.segments.get(name || 'index');
  if (entry && !hasExpressHandlers(entry.endpoint)) {
    const needsSlash =
      name === undefined && search.request.needsSlash && !entry.endpoint.options.acceptNoncanonical;
    return needsSlash
      ? noMatch('missing slash', at)
      : matchMethod(search, at, entry, withoutEmpty(segments.slice(1)));
  }
  const branch = search.childOf(at.branch, segments, 0);
  if (branch) return search.enterChild({ ...at, branch }, segments.slice(1), enter);
  if (!entry)
    search.trace?.push(
      `${table.name} has no ${name ? `exposed method or child called ${quote(name)}` : 'exposed index'}`,
    );
  return undefined;
}

/** Whether the segments begin with a fixed name here, which wins over a declared path. A REST id does not. */
export function beginsWithName(search: LegacySearch, { branch }: Position, segments: Segments): boolean {
  const { rest } = branch.node;
  if (!rest) return true;
  const own = withoutEmpty(segments);
  if (own.length === 1 && rest.rules.some(({ suffix }) => suffix === own[0])) return true;
  const child = search.childOf(branch, own, 0);
  return !!child && !usesIdsOfParent(child);
}

/** Whether a child belongs after its REST parent's ids. It does not if none of its methods can take them. */
export function usesIdsOfParent({ parent, node, tree }: Branch): boolean {
  if (!parent?.ownIdCount) return false;
  const count = parent.valueCount + parent.ownIdCount;
  const hasRoom = [...node.table.endpoints.values()].some(({ max, path }) => max >= count || path);
  return hasRoom || !!tree.children.get(node.controller)?.length;
}

/** Tries a child after this controller's ids (`/authors/1/books`), then one without (`/authors/books`), then a method. */
function matchRestMembers(
  search: LegacySearch,
  at: Position,
  rest: RestRules,
  segments: Segments,
  enter: Enter,
): Progress {
  const own = withoutEmpty(segments);
  const inChildAfter = (count: number): Progress => {
    const branch = search.childOf(at.branch, own, count);
    if (!branch) return undefined;
    const remainder = own.slice(count + 1);
    if (segments.at(-1) === '') remainder.push('');
    return search.enterChild(
      { ...at, branch, values: [...at.values, ...own.slice(0, count)] },
      remainder,
      enter,
    );
  };
  const withoutIds = (): Progress =>
    andThen(inChildAfter(0), (found) => found && search.keepChildWithoutIds(at, own, found));

  const count = at.branch.ownIdCount;
  const inChild = andThen(count > 0 ? inChildAfter(count) : undefined, (found) => found ?? withoutIds());
  return andThen(inChild, (found) => found ?? matchRestMethod(search, at, rest, own));
}
