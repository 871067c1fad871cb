// Lists a tree's URLs. Candidates are only proposed here: dispatch itself decides what each one reaches.
import type { Hook } from '../../hooks/hook.js';
import { BODY_METHODS } from '../../request/media-types.js';
import { hooksAt } from '../serve/exchange.js';
import { handlerFor, type Endpoint } from '../tree/endpoint.js';
import type { Node } from '../tree/node.js';
import { countOwnIds, type RestRule, type RestRules } from '../tree/rest-rules.js';
import type { Tree } from '../tree/tree.js';
import { dispatch } from './dispatch.js';
import { MAX_CONTROLLERS, Walk } from './walk.js';

/** A literal segment, or the name of a path parameter. */
export type Segment = string | { parameter: string };

export interface Route {
  /** An HTTP method, or `*` for all that no other route of this URL takes. */
  verb: string;
  segments: Segment[];
  endpoint: Endpoint;
  /** It is a `_lookup`, `_route` or `_default`, whose code decides what the rest of the URL means. */
  isDynamic: boolean;
  checks: string[];
  hooks: readonly Hook[];
}

export interface RouteList {
  routes: Route[];
  /** Exposed methods that no URL was found for. */
  unreachable: Endpoint[];
}

type Candidate = Pick<Route, 'verb' | 'segments' | 'endpoint'> & { isDynamic?: boolean };

const isParameter = (segment: Segment): segment is { parameter: string } => typeof segment !== 'string';

export function showPath(segments: Segment[]): string {
  return `/${segments.map((segment) => (isParameter(segment) ? `{${segment.parameter}}` : encodeSegment(segment))).join('/')}`;
}

function encodeSegment(segment: string): string {
  return encodeURI(segment).replace(/[?#]/g, encodeURIComponent);
}

export function listRoutes(tree: Tree): RouteList {
  const routes = new Map<string, Route>();
  for (const candidate of candidatesBelow(tree, tree.root, [], [])) {
    const route = confirm(tree, candidate);
    if (route) routes.set(`${route.verb} ${showPath(route.segments)} ${route.endpoint.name}`, route);
  }
  const reached = new Set([...routes.values()].map(({ endpoint }) => endpoint));
  const all = new Set([...tree.children.keys()].flatMap(({ table }) => [...table.endpoints.values()]));
  return { routes: [...routes.values()], unreachable: [...all].filter((endpoint) => !reached.has(endpoint)) };
}

function confirm(tree: Tree, { verb, segments, endpoint, isDynamic = false }: Candidate): Route | undefined {
  const walk = new Walk(tree, verb);
  walk.seeking = endpoint;
  const sample = segments.map((segment) => (isParameter(segment) ? '{}' : segment));
  const more = isDynamic ? Math.min(Math.max(endpoint.min, 1), endpoint.max) : 0;
  // A walk without a request never waits.
  const outcome = dispatch(walk, [...sample, ...Array<string>(more).fill('{}')]).next().value;
  if (!outcome || !('kind' in outcome) || outcome.kind !== 'match' || outcome.endpoint !== endpoint)
    return undefined;
  const checks = [...new Set(walk.due.map(({ guard }) => guard.label))];
  return {
    verb,
    segments: nameParameters(segments, endpoint, isDynamic),
    endpoint,
    isDynamic,
    checks,
    hooks: hooksAt(outcome.place),
  };
}

/** Takes the method's own names where it has them, and keeps every name distinct. */
function nameParameters(segments: Segment[], { parameters }: Endpoint, isDynamic: boolean): Segment[] {
  const taken: string[] = [];
  return segments.map((segment) => {
    if (!isParameter(segment)) return segment;
    const name = (isDynamic ? undefined : parameters?.[taken.length]?.name) ?? segment.parameter;
    taken.push(taken.includes(name) ? `${name}${taken.length + 1}` : name);
    return { parameter: taken.at(-1) as string };
  });
}

function placeholders(count: number, name: string): Segment[] {
  return Array.from({ length: Math.max(count, 0) }, () => ({ parameter: name }));
}

function* candidatesBelow(
  tree: Tree,
  node: Node,
  prefix: Segment[],
  ancestors: Node[],
): Generator<Candidate> {
  if (ancestors.includes(node) || ancestors.length >= MAX_CONTROLLERS) return;
  const { table, rest } = node;
  const inherited = prefix.filter(isParameter).length;
  for (const rule of rest?.rules ?? []) yield* restCandidates(rest as RestRules, rule, prefix, inherited);
  for (const [segment, base] of rest ? [] : table.segments)
    yield* methodCandidates(segment, base, prefix, inherited);
  for (const special of [table.route, table.lookup, table.fallback]) {
    for (const [verb, endpoint] of special ? verbsOf(special) : [])
      yield { verb, segments: prefix, endpoint, isDynamic: true };
  }

  const ids = rest
    ? placeholders(
        countOwnIds(rest, inherited),
        `${String(prefix.findLast((segment) => !isParameter(segment)) ?? 'parent')}Id`,
      )
    : [];
  for (const [name, child] of tree.children.get(node) ?? []) {
    // A REST child whose methods have no room for this controller's id is found without one.
    const hasRoom =
      (tree.children.get(child)?.length ?? 0) > 0 ||
      [...child.table.endpoints.values()].some(({ max }) => max >= inherited + ids.length);
    yield* candidatesBelow(tree, child, [...prefix, ...(hasRoom ? ids : []), name], [...ancestors, node]);
  }
}

function verbsOf(base: Endpoint): [verb: string, endpoint: Endpoint][] {
  const verbs = new Set([...(base.methods ?? ['*']), ...(base.handlers?.keys() ?? [])]);
  return [...verbs].map((verb) => [verb, handlerFor(base, verb) ?? base]);
}

function requiredCount({ parameters, min }: Endpoint): number {
  return parameters ? parameters.findLastIndex(({ optional, rest }) => !optional || rest) + 1 : min;
}

/** A declared parameter may come by path or by name. The path is shown unless a form would send it. */
function* methodCandidates(
  segment: string,
  base: Endpoint,
  prefix: Segment[],
  inherited: number,
): Generator<Candidate> {
  const takesForm = base.methods?.every((verb) => BODY_METHODS.includes(verb)) && !base.options.body;
  const shown = base.parameters && (segment === 'index' || takesForm) ? 0 : requiredCount(base);
  for (const [verb, endpoint] of verbsOf(base)) {
    const needed = endpoint.options.body ? requiredCount(endpoint) : endpoint.min;
    const own = placeholders(Math.min(Math.max(shown, needed), endpoint.max) - inherited, 'arg');
    yield {
      verb,
      endpoint,
      segments: [...prefix, segment === 'index' && own.length === 0 ? '' : segment, ...own],
    };
  }
}

function* restCandidates(
  rules: RestRules,
  rule: RestRule,
  prefix: Segment[],
  inherited: number,
): Generator<Candidate> {
  const endpoint = handlerFor(rule.endpoint, rule.verb) ?? rule.endpoint;
  for (const count of ownIdCounts(rules, rule, endpoint, inherited)) {
    yield {
      verb: rule.verb,
      endpoint,
      segments: [
        ...prefix,
        ...placeholders(count, 'id'),
        ...(rule.suffix === undefined ? [] : [rule.suffix]),
      ],
    };
  }
}

function ownIdCounts(rules: RestRules, rule: RestRule, endpoint: Endpoint, inherited: number): number[] {
  const { name, parameters } = endpoint;
  if (!parameters) return [endpoint.min - inherited];
  if (['getAll', 'new'].includes(name)) return [0];
  const own = parameters.slice(inherited);
  const count = Math.min(
    own.length,
    rules.getter ? countOwnIds(rules, inherited) : Math.min(requiredCount(endpoint) - inherited, 1),
  );
  if (name === 'get' && own[0]?.optional) return [0, count];
  // `post` and custom actions serve the collection, unless their first parameter is the getter's id.
  const idName = rules.getter?.parameters?.[inherited]?.name;
  if (name === 'post')
    return [idName !== undefined && own[0]?.name === idName && endpoint.options.body ? count : 0];
  const isCustom = rule.suffix !== undefined && !['edit', 'getDelete'].includes(name);
  return [
    isCustom && idName !== undefined && own[0]?.name !== idName && !/id$/i.test(own[0]?.name ?? '')
      ? 0
      : count,
  ];
}
