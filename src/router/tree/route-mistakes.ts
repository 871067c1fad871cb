// Finds routes that would not be where they were meant to be, or would give a method another id than it expects.
import type { Warning } from '../../core/warnings.js';
import type { Branch } from './branch.js';
import { isResolver, strictVerbsOf, type Endpoint } from './endpoint.js';
import { exactEdgesOf, MethodEdge } from './exact-routes.js';
import { childrenOf } from './fields.js';
import { nodeOf } from './node.js';
import { clash } from './table.js';

/** Gives a warning for each likely mistake in the routes of this branch's controller. Two routes at one URL are an error. */
export function* routeMistakesAt(branch: Branch): Generator<Warning> {
  refuseClashes(branch);
  for (const message of literalPatterns(branch)) yield { code: 'PECAN_LITERAL_PATTERN', message };
  const edges = branch.exactEdges.all.filter((edge) => edge instanceof MethodEdge);
  for (const endpoint of branch.node.table.endpoints.values()) {
    const own = edges.filter((edge) => edge.endpoint === endpoint);
    const message = isResolver(endpoint) ? undefined : misplacedIds(branch, endpoint, own[0]);
    if (message) yield { code: 'PECAN_MISPLACED_IDS', message };
    yield* bareExpressHandler(endpoint);
    yield* lostVerb(endpoint);
  }
}

/** Compares the declared paths here, and the exact routes of the children that are mounted here. */
function refuseClashes(branch: Branch): void {
  const claims = new Map<string, MethodEdge>();
  const claim = (prefix: string, edge: MethodEdge): void => {
    for (const verb of edge.verbs ?? []) {
      const key = `${verb} ${[prefix, edge.shape.key].filter(Boolean).join('/')}`;
      const other = claims.get(key) ?? edge;
      if (other.endpoint !== edge.endpoint || other.branch.node !== edge.branch.node)
        throw clash(other.endpoint.label, edge.endpoint.label, `${verb} ${edge.route.pattern.text}`);
      claims.set(key, edge);
    }
  };
  for (const edge of branch.exactEdges.declared) {
    if (edge instanceof MethodEdge) claim('', edge);
    else {
      const child = branch.mounted(edge);
      // Outside `strict`, the child's other methods are compared at their canonical URLs.
      for (const inner of child ? exactEdgesOf(child, true).all : [])
        if (inner instanceof MethodEdge) claim(edge.shape.key, inner);
    }
  }
}

function* literalPatterns({ node: { controller, table, mounts } }: Branch): Generator<string> {
  const looksLikePattern = (name: string): boolean => /^[:*]|^\{.*\}$|\//.test(name);
  for (const [segment, { endpoint }] of table.segments) {
    if (looksLikePattern(segment))
      yield `${endpoint.label} is at the literal name '${segment}'. For a pattern, give it path: '${segment}'.`;
  }
  for (const [field, child] of childrenOf(controller)) {
    if (looksLikePattern(field) && nodeOf(child).isController && !mounts.has(field))
      yield `${table.name} has a child at the literal name '${field}'. For a pattern, write mountAt(child, '${field}'), or give its methods a 'path'.`;
  }
}

/** `edge` is the method's first, if its route is exact. */
function misplacedIds(branch: Branch, endpoint: Endpoint, edge: MethodEdge | undefined): string | undefined {
  const { valueCount: inherited, mountParams, ownIdCount } = branch;
  const { label, name, parameters, options, min, max } = endpoint;
  // Working out the route throws for `args` that disagree with a `path`.
  const route = edge?.route;
  if (endpoint.expressHandlers || (!route && mountParams.length === 0)) return undefined;
  const names =
    route?.parameters?.slice(0, route.valueCount).map((parameter) => parameter.name) ?? mountParams;
  const url = route?.pattern.text ?? branch.pattern.text;
  const lacksIds = `${label} has too few parameters for the ids in ${url}. Its first ones are (${names.join(', ')}), since its parents' ids come first. If it is not meant to be there, use mountAt or 'path'.`;

  const given = route?.parameters ?? parameters ?? [];
  const moved = branch.pattern.placeholders.find(
    ({ from, index, isNamed, name: param }) =>
      from === 'values' &&
      isNamed &&
      given[index]?.name !== param &&
      given.some((other) => other.name === param),
  );
  if (moved)
    return `${label} has '${moved.name}' in 'args' at another place than its URL ${url} has. List the ids in the URL's order.`;

  const schemaCount = [options.query, options.body, options.headers].filter(Boolean).length;
  if (!route) return max < inherited ? lacksIds : undefined;
  if (edge.entry.endpoint.path) {
    // The parents' ids are given whether `args` names them or not, so only the function can show that they were forgotten.
    const declared = Math.max(endpoint.fn.length, endpoint.metadata.arity ?? 0);
    const required = Math.min(
      ...branch.exactEdges.all.flatMap((other) =>
        other instanceof MethodEdge && other.endpoint === endpoint
          ? other.route.pattern.placeholders.filter(({ from }) => from === 'values').length
          : [],
      ),
    );
    const hasMore = schemaCount > 0 || given.length > route.valueCount;
    const needed = hasMore ? route.valueCount + 1 : required;
    return declared > 0 && declared < needed && (hasMore || (inherited > 0 && required > inherited))
      ? lacksIds
      : undefined;
  }

  // A function with no parameters at all cannot take one id for another.
  if (max === 0 && schemaCount === 0 && name !== 'getOne') return undefined;
  const isForRecord =
    ['getOne', 'put', 'patch', 'delete', 'edit', 'getDelete'].includes(name) && !!branch.node.rest;
  const ofRecord = name === 'getOne' ? Math.max(ownIdCount, 1) : inherited > 0 ? ownIdCount : 0;
  const isOptional = parameters
    ?.slice(0, inherited)
    .some(({ optional, rest, schema }) => optional && !rest && !schema);
  if (
    (parameters ? max : min) < Math.max(route.valueCount, isForRecord ? inherited + ofRecord : 0) ||
    isOptional
  )
    return lacksIds;

  const base = edge.entry.endpoint.parameters?.slice(inherited, route.valueCount);
  const differing =
    parameters && base?.find((parameter, at) => parameter.name !== parameters[inherited + at]?.name);
  return (
    differing &&
    `${label} is at ${url}, so its 'args' must have '${differing.name}' where those of ${edge.entry.endpoint.label} do.`
  );
}

/** The source may be minified or wrapped, so this can miss one, and decides nothing but the warning. */
function* bareExpressHandler({ fn, label }: Endpoint): Generator<Warning> {
  if (!/^[\w\s*$]*\(\s*_?req(uest)?\s*,\s*_?res(ponse)?\s*[,)]/.test(Function.prototype.toString.call(fn)))
    return;
  yield {
    code: 'PECAN_EXPRESS_HANDLER',
    message: `${label} looks like an Express handler, but its parameters would be ids from the URL. Write expose({}, fromExpress(handler)). If they are ids, rename them.`,
  };
}

/** A `path` takes the place of a REST role, so a method called `delete` could come to serve GET. */
function* lostVerb(endpoint: Endpoint): Generator<Warning> {
  const { name, label, path, methods } = endpoint;
  const [verb] = strictVerbsOf(endpoint);
  if (!path || methods || !['post', 'put', 'patch', 'delete'].includes(name) || name.toUpperCase() === verb)
    return;
  yield {
    code: 'PECAN_NOT_REST',
    message: `${label} has a 'path', so its name no longer says its HTTP method, and it takes ${verb}. Give it methods: ['${name.toUpperCase()}'].`,
  };
}
