// An exact route has one pattern, which is matched as Express matches it. All of a strict router's routes are exact.
// On any router, so are those of `path` and of `fromExpress`. The others take whatever ids fit them by count.
import type { UrlPattern } from '../../controllers/url-pattern.js';
import type { Branch } from './branch.js';
import { hasExpressHandlers, strictVerbsOf, type Endpoint } from './endpoint.js';
import { patternByName, patternByRole } from './implied-paths.js';
import { parametersFor } from './path-parameters.js';
import { newRoute, type Route } from './route.js';
import type { Entry } from './table.js';
import { textOf, UrlShape } from './url-shape.js';

/** Leads from a controller to a method, for one shape of URL. */
export class MethodEdge {
  #route: Route | undefined;

  /** `verbs` is absent if the method takes all that no other has. */
  constructor(
    readonly branch: Branch,
    readonly entry: Entry,
    readonly endpoint: Endpoint,
    readonly verbs: readonly string[] | undefined,
    readonly pattern: UrlPattern,
    readonly shape: UrlShape,
  ) {}

  /** Whether this is an `index` with no ids, whose URL ends in a slash. */
  get isIndex(): boolean {
    return this.entry.segment === 'index' && this.shape.parts.length === 0;
  }

  takes(verb: string): boolean {
    const { verbs } = this;
    return !verbs || verbs.includes(verb) || (verb === 'HEAD' && verbs.includes('GET'));
  }

  get route(): Route {
    const { branch, entry, endpoint, pattern, shape } = this;
    return (this.#route ??= newRoute(branch, entry, endpoint, {
      segments: this.isIndex ? [''] : shape.segmentsFrom(branch.valueCount),
      valueCount: branch.valueCount + shape.valueCount,
      parameters: parametersFor(branch, endpoint, pattern, !!entry.endpoint.path),
      isExact: true,
    }));
  }
}

/** Leads from a controller to a child that `mountAt` has placed, for one shape of URL. */
export interface MountEdge {
  field: string;
  pattern: UrlPattern;
  shape: UrlShape;
}

/** A controller's exact edges. The lists are tried in this order, and so is each one's content. */
export interface ExactEdges {
  /** Those that begin with a method's name. */
  byName: readonly MethodEdge[];
  /** Those of `path` and `mountAt`. */
  declared: readonly (MethodEdge | MountEdge)[];
  /** Those that begin with an id, and those of a REST collection. */
  byId: readonly MethodEdge[];
  all: readonly (MethodEdge | MountEdge)[];
}

/** With `isStrict`, every method has an edge. */
export function exactEdgesOf(branch: Branch, isStrict = branch.tree.isStrict): ExactEdges {
  const mounts = [...branch.node.mounts].flatMap(([field, pattern]) =>
    UrlShape.allOf(pattern).map((shape): MountEdge => ({ field, pattern, shape })),
  );
  const implied = sorted([...impliedEdges(branch, isStrict)]);
  const hasName = ({ isIndex, shape }: MethodEdge): boolean =>
    isIndex || textOf(shape.parts[0] ?? []) !== undefined;
  const byName = implied.filter(hasName);
  const declared = sorted([...declaredEdges(branch), ...mounts]);
  const byId = implied.filter((edge) => !hasName(edge));
  return { byName, declared, byId, all: [...byName, ...declared, ...byId] };
}

function* declaredEdges(branch: Branch): Generator<MethodEdge> {
  for (const base of branch.node.table.endpoints.values()) {
    const { path } = base;
    if (path) yield* withHandlers(branch, { endpoint: base }, strictVerbsOf(base), () => path);
  }
}

function* impliedEdges(branch: Branch, isStrict: boolean): Generator<MethodEdge> {
  const { table, rest } = branch.node;
  const isExact = ({ endpoint }: Entry): boolean => isStrict || hasExpressHandlers(endpoint);

  for (const rule of rest?.rules.filter(isExact) ?? []) {
    const endpoint = rule.endpoint.handlers?.get(rule.verb) ?? rule.endpoint;
    if (endpoint.methods?.includes(rule.verb) ?? true)
      yield* edgesTo(branch, rule, endpoint, [rule.verb], patternByRole(branch, rule));
  }
  for (const [segment, entry] of rest ? [] : table.segments) {
    const base = entry.endpoint;
    if (isExact(entry))
      yield* withHandlers(branch, entry, isStrict ? strictVerbsOf(base) : base.methods, (handler, verb) =>
        patternByName(branch, segment, base, handler, verb),
      );
  }
}

/** The edges to the entry's `when` handlers, and then those to its method, for the HTTP methods that they leave. */
function* withHandlers(
  branch: Branch,
  entry: Entry,
  verbs: readonly string[] | undefined,
  patternFor: (handler?: Endpoint, verb?: string) => UrlPattern,
): Generator<MethodEdge> {
  const { handlers } = entry.endpoint;
  for (const [verb, handler] of handlers ?? [])
    yield* edgesTo(branch, entry, handler, [verb], patternFor(handler, verb));
  const left = verbs?.filter((verb) => !handlers?.has(verb));
  if (left?.length !== 0) yield* edgesTo(branch, entry, entry.endpoint, left, patternFor());
}

function edgesTo(
  branch: Branch,
  entry: Entry,
  endpoint: Endpoint,
  verbs: readonly string[] | undefined,
  pattern: UrlPattern,
): MethodEdge[] {
  return UrlShape.allOf(pattern).map(
    (shape) => new MethodEdge(branch, entry, endpoint, verbs, pattern, shape),
  );
}

/** Text comes before a param, and a param before a wildcard, from left to right. A method for HEAD comes before GET's. */
function sorted<Edge extends MethodEdge | MountEdge>(edges: Edge[]): Edge[] {
  const rankOf = (edge: Edge): string =>
    edge instanceof MethodEdge
      ? edge.shape.rank(false) + (edge.verbs?.includes('HEAD') ? 0 : 1)
      : edge.shape.rank(true);
  return edges
    .map((edge) => ({ edge, rank: rankOf(edge) }))
    .sort((a, b) => (a.rank < b.rank ? -1 : Number(a.rank > b.rank)))
    .map(({ edge }) => edge);
}
