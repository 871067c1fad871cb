// Remembers the matcher's answers by the shape of their URLs, such as `GET /authors/*/books/*`. It knows none of
// the matcher's rules. An answer is used again only if all that the matcher looked at for it is still the same.
import type { Part } from '../../controllers/url-pattern.js';
import type { Branch } from '../tree/branch.js';
import type { ExactEdges } from '../tree/exact-routes.js';
import { isStillChild } from '../tree/fields.js';
import { isCurrent, type Node } from '../tree/node.js';
import { isPlaceholder } from '../tree/pattern.js';
import { currentGuardsOf, type Route } from '../tree/route.js';
import type { Tree } from '../tree/tree.js';
import type { Match } from './outcome.js';
import type { RequestFacts, Search } from './search.js';

/** A node in the trie of URL shapes. Its children are the names that may come next, and `byId` for any id. */
class TrieNode {
  byId: TrieNode | undefined;
  byVerb: Map<string, CachedRoute> | undefined;
  readonly byName = new Map<string, TrieNode>();

  childNamed(name: string): TrieNode {
    if (!this.byName.has(name)) this.byName.set(name, new TrieNode());
    return this.byName.get(name) as TrieNode;
  }
}

interface CachedRoute {
  route: Route;
  nodes: readonly Node[];
  /** The fields that the matcher read. A number stands for the id at that index, which named no child. */
  fields: readonly { holder: object; key: string | number; child: object | undefined }[];
  /** The fixed names that the matcher knew of. An id that equals one of them may match otherwise. */
  names: ReadonlySet<string>;
  /** So may an id that has one of these in it, as `7.xml` has the `.xml` of the pattern `:id.xml`. */
  fragments: readonly string[];
  /** Whether the matcher looked for a query, and found none. */
  needsNoQuery: boolean;
  /** The type of the body, if the matcher looked at that. */
  body: { type: string | undefined } | undefined;
}

/** Matches a path that has no percent-escapes and needs none. Only such paths are cached. */
const UNESCAPED_PATH = /^[\w\-.~!$&'()*+,;=:@/]*$/;
const NONE: readonly string[] = [];

/** The canonical URLs that one router has matched. */
export class RouteCache {
  /** The tree makes a new root whenever its routes are to be worked out again, which empties the cache. */
  #root: Branch | undefined;
  #trie = new TrieNode();

  constructor(readonly tree: Tree) {}

  /** Returns the cached match for `path`, if it still holds. `path` must be as the client sent it, not decoded. */
  find(path: string, request: RequestFacts): Match | undefined {
    if (this.tree.root !== this.#root || !UNESCAPED_PATH.test(path)) return undefined;
    const values: string[] = [];
    let node: TrieNode | undefined = this.#trie;
    // The path is cut by hand, because `split` shows in a profile.
    for (let start = 1, end; node && start <= path.length; start = end + 1) {
      end = path.indexOf('/', start);
      if (end < 0) end = path.length;
      const segment = path.slice(start, end);
      const named: TrieNode | undefined = node.byName.get(segment);
      if (!named) values.push(segment);
      node = named ?? (segment === '' ? undefined : node.byId);
    }

    const cached = node?.byVerb?.get(request.verb);
    if (!cached || !stillHolds(cached, values, request)) return undefined;
    const { route } = cached;
    return {
      kind: 'match',
      branch: route.branch,
      values,
      taken: NONE,
      guards: currentGuardsOf(route),
      route,
      verb: request.verb,
    };
  }

  /** Keeps a match that `search` made without a pending lookup, if `path` is its canonical URL. */
  remember(match: Match, path: string, search: Search): void {
    const { route } = match;
    const values = match.values as string[];
    const isCanonical =
      match.verb === search.verb && route.branch === match.branch && route.pattern.pathTo(match) === path;
    // The trie knows only names and ids that are whole segments.
    const { placeholders } = route.pattern;
    const isSimple =
      placeholders.length === values.length &&
      !placeholders.some(
        ({ end, isList, before, after, isJoined }) => end || isList || before || after || isJoined,
      );
    if (!isCanonical || !isSimple || !UNESCAPED_PATH.test(path)) return;
    // The cache keeps a route's own guards, so it cannot stand in for a search that met others on its way.
    if (search.guardsAt(match).length > match.guards.length) return;
    const cached = describe(match, search);
    if (cached.nodes.some(({ isProxy }) => isProxy) || !stillHolds(cached, values, search.request)) return;

    const [root] = route.branch.ancestors;
    if (root !== this.#root) [this.#root, this.#trie] = [root, new TrieNode()];
    let node = this.#trie;
    for (const segment of route.pattern.segments) {
      if (isPlaceholder(segment)) node = node.byId ??= new TrieNode();
      else node = node.childNamed(segment);
    }
    (node.byVerb ??= new Map()).set(match.verb, cached);
  }
}

function describe({ route, values }: Match, { dependencies, request }: Search): CachedRoute {
  const { nodes, query, bodyType } = dependencies;
  // A field name that the matcher tried may have come from a fixed segment or from an equal id, so both are recorded.
  const fields = dependencies.fields.flatMap(({ holder, name, child, isMount }) => [
    ...(isMount || route.pattern.segments.includes(name) ? [{ holder, key: name, child }] : []),
    ...values.flatMap((value, index) =>
      value === name && !isMount ? { holder, key: index, child: undefined } : [],
    ),
  ]);
  const names = nodes.flatMap(({ table, rest }) => [
    ...table.segments.keys(),
    ...(rest?.rules.flatMap(({ suffix }) => suffix ?? []) ?? []),
  ]);
  const texts = dependencies.edges.map(textsIn);
  return {
    route,
    nodes,
    fields,
    names: new Set([...names, ...texts.flatMap(({ whole }) => whole)]),
    fragments: [...new Set(texts.flatMap(({ fragments }) => fragments))],
    needsNoQuery: query,
    body: bodyType ? { type: request.bodyType } : undefined,
  };
}

/** The texts of these edges' patterns: those that are a whole segment, and those that share one with a param. */
function textsIn(edges: ExactEdges['all']): Record<'whole' | 'fragments', string[]> {
  const segments = edges.flatMap(({ shape }) => shape.parts);
  const texts = (parts: Part[]): string[] =>
    parts.flatMap((part) => (part.type === 'text' ? part.value : []));
  return {
    whole: texts(segments.filter((parts) => parts.length === 1).flat()),
    fragments: texts(segments.filter((parts) => parts.length > 1).flat()),
  };
}

function stillHolds(cached: CachedRoute, values: readonly string[], request: RequestFacts): boolean {
  if ((cached.needsNoQuery && request.source) || (cached.body && cached.body.type !== request.bodyType))
    return false;
  for (const value of values) {
    if (cached.names.has(value)) return false;
    for (const fragment of cached.fragments) if (value.includes(fragment)) return false;
  }
  for (const node of cached.nodes) if (!isCurrent(node)) return false;
  for (const { holder, key, child } of cached.fields)
    if (!isStillChild(holder, typeof key === 'string' ? key : (values[key] as string), child)) return false;
  return true;
}
