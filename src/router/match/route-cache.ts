// The short way to a route. Once the matcher has found one by its plain URL, later URLs of that shape need only
// a look at what could have changed, or could send other ids elsewhere. Any doubt goes back to the matcher.
import { FORM } from '../../request/media-types.js';
import type { Branch } from '../tree/branch.js';
import { isCurrent } from '../tree/node.js';
import { isPlaceholder } from '../tree/pattern.js';
import type { Route } from '../tree/route.js';
import type { Tree } from '../tree/tree.js';
import type { Match } from './outcome.js';
import type { RequestFacts } from './search.js';

/** The shapes of URL that begin alike. */
interface Fork {
  /** The name that leads to it. */
  name: string;
  byName: Map<string, Fork>;
  /** The same while they are few, since to hash a segment costs more than to compare it a few times. */
  named: Fork[] | undefined;
  byId: Fork | undefined;
  byVerb: Map<string, Prepared> | undefined;
}

interface Prepared {
  route: Route;
  /** The branches below the root. */
  ancestors: readonly Branch[];
  /** In a `RestController`: the names, and the places among the ids, at which a child would win. */
  rivals: readonly (string | number)[];
  /** If it ends in an id: the custom actions that this could be. */
  suffixes: readonly string[];
  /** Whether `_method`, or an id by name, could choose another method. */
  heedsQuery: boolean;
  heedsForm: boolean;
}

/** Nothing in it is escaped, or should be. */
const PLAIN_PATH = /^\/[\w\-.~!$&'()*+,;=:@/]*$/;
const PLAIN_CODES = Array.from({ length: 128 }, (_, code) =>
  PLAIN_PATH.test(`/${String.fromCharCode(code)}`),
);
const SLASH = 47;
const FEW = 8;
const NONE: readonly string[] = [];

function newFork(name = ''): Fork {
  return { name, byName: new Map(), named: [], byId: undefined, byVerb: undefined };
}

function forkNamed({ named, byName }: Fork, segment: string): Fork | undefined {
  if (!named) return byName.get(segment);
  for (const fork of named) if (fork.name === segment) return fork;
  return undefined;
}

function addFork(parent: Fork, name: string): Fork {
  const fork = newFork(name);
  parent.byName.set(name, fork);
  parent.named = parent.byName.size <= FEW ? [...parent.byName.values()] : undefined;
  return fork;
}

function prepare({ route, verb }: Match): Prepared {
  const { branch, pattern, entry } = route;
  const { rest } = branch.node;
  const has = (name: string): boolean => !!rest?.rules.some(({ endpoint }) => endpoint.name === name);
  const own = pattern.segments.slice(branch.segments.length);
  const rivals = [own[0], own[branch.ownIdCount]].flatMap((segment) =>
    segment === undefined ? [] : isPlaceholder(segment) ? segment.index : segment,
  );
  return {
    route,
    ancestors: branch.ancestors.slice(1),
    rivals: rest ? [...new Set(rivals)] : [],
    suffixes: isPlaceholder(own.at(-1) ?? '')
      ? (rest?.rules.flatMap(({ suffix }) => suffix ?? []) ?? [])
      : [],
    heedsQuery:
      !!rest && (verb === 'POST' || (entry.endpoint.name.startsWith('get') && ['get', 'getAll'].every(has))),
    heedsForm: !!rest && verb === 'POST',
  };
}

/** Whether fields and names alone lead to it, and no code. */
function isFixed({ route, branch, guards }: Match): boolean {
  return (
    route.branch === branch &&
    guards === route.guards &&
    !branch.skipsIds &&
    route.entry !== branch.node.table.fallback &&
    !route.pattern.placeholders.some(({ end }) => end) &&
    branch.ancestors.every(({ node, edge }) => !node.isProxy && !node.table.route && !edge?.resolver)
  );
}

function maySway({ source, bodyType }: RequestFacts, { heedsQuery, heedsForm }: Prepared): boolean {
  return (heedsQuery && source !== undefined) || (heedsForm && bodyType === FORM);
}

function stillHolds({ route, ancestors, rivals, suffixes }: Prepared, values: readonly string[]): boolean {
  for (const { parent, edge, node } of ancestors) {
    const field: unknown = Object.getOwnPropertyDescriptor(
      parent?.node.controller,
      edge?.field as string,
    )?.value;
    if (field !== node.controller || !isCurrent(node)) return false;
  }
  const { branch, entry, endpoint } = route;
  const controller = branch.node.controller as Record<string, unknown>;
  for (const other of rivals)
    if (Object.hasOwn(controller, typeof other === 'string' ? other : (values[other] as string)))
      return false;
  if (suffixes.length > 0 && suffixes.includes(values.at(-1) as string)) return false;
  // A function that has taken a method's place may have checks.
  return (
    controller[endpoint.name] === endpoint.fn &&
    (entry.endpoint === endpoint || controller[entry.endpoint.name] === entry.endpoint.fn)
  );
}

export class RouteCache {
  #root: Branch | undefined;
  #top = newFork();

  constructor(
    readonly tree: Tree,
    readonly heedsExtensions: boolean,
  ) {}

  /** `path` must be as the client wrote it. */
  find(path: string, request: RequestFacts): Match | undefined {
    if (this.tree.root !== this.#root || path.charCodeAt(0) !== SLASH) return undefined;
    const values: string[] = [];
    let fork: Fork | undefined = this.#top;
    let segment = '';
    for (let start = 1, end; fork && start <= path.length; start = end + 1) {
      for (end = start; end < path.length && path.charCodeAt(end) !== SLASH; end++)
        if (PLAIN_CODES[path.charCodeAt(end)] !== true) return undefined;
      segment = path.slice(start, end);
      const named: Fork | undefined = forkNamed(fork, segment);
      if (!named) values.push(segment);
      fork = named ?? (segment === '' ? undefined : fork.byId);
    }

    const { verb } = request;
    const prepared = fork?.byVerb?.get(verb);
    if (!prepared || maySway(request, prepared)) return undefined;
    if ((this.heedsExtensions && segment.includes('.')) || !stillHolds(prepared, values)) return undefined;
    const { route } = prepared;
    return { kind: 'match', branch: route.branch, values, taken: NONE, guards: route.guards, route, verb };
  }

  /** For what the matcher found for such a request. */
  learn(match: Match, path: string, request: RequestFacts): void {
    const { route, verb } = match;
    if (
      verb !== request.verb ||
      match.taken.length > 0 ||
      !PLAIN_PATH.test(path) ||
      route.pattern.pathTo(match) !== path ||
      !isFixed(match)
    )
      return;
    const prepared = prepare(match);
    if (maySway(request, prepared) || !stillHolds(prepared, match.values)) return;

    const [root] = route.branch.ancestors;
    if (root !== this.#root) [this.#root, this.#top] = [root, newFork()];
    let fork = this.#top;
    for (const segment of route.pattern.segments)
      fork = isPlaceholder(segment)
        ? (fork.byId ??= newFork())
        : (forkNamed(fork, segment) ?? addFork(fork, segment));
    (fork.byVerb ??= new Map()).set(verb, prepared);
  }
}
