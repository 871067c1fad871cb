// Finds routes that would not be where they were meant to be, or would give a method another id than it expects.
import { metadataOn } from '../../controllers/metadata.js';
import { hints, mistakes, type Warning } from '../../core/warnings.js';
import type { Branch } from '../tree/branch.js';
import { isResolver, strictVerbsOf, type Endpoint } from '../tree/endpoint.js';
import { exactEdgesOf, MethodEdge } from '../tree/exact-routes.js';
import { childrenOf } from '../tree/fields.js';
import { ambiguousId, misplacedIds } from './misplaced-ids.js';
import { missingRoutes } from './missing-routes.js';
import { nodeOf } from '../tree/node.js';
import { clash } from '../tree/table.js';
import { unexpectedUrls } from './unexpected-urls.js';

/** Gives a warning for each likely mistake in the routes of this branch's controller. Two routes at one URL are an error. */
export function routeMistakesAt(branch: Branch): Warning[] {
  refuseClashes(branch);
  const endpoints = [...branch.node.table.endpoints.values()];
  const methods = endpoints.filter((endpoint) => !isResolver(endpoint));
  const inEach = (find: (branch: Branch, method: Endpoint) => string | undefined): string[] =>
    methods.flatMap((method) => find(branch, method) ?? []);
  return [
    ...mistakes('PECAN_NO_EFFECT', privateMounts(branch)),
    ...mistakes('PECAN_MISPLACED_IDS', inEach(misplacedIds)),
    ...hints('PECAN_MISPLACED_IDS', inEach(ambiguousId)),
    ...hints('PECAN_LITERAL_PATTERN', literalPatterns(branch)),
    ...hints('PECAN_NO_ROUTE', missingRoutes(branch)),
    ...hints('PECAN_UNEXPECTED_URL', unexpectedUrls(branch)),
    ...hints('PECAN_EXPRESS_HANDLER', endpoints.flatMap(bareExpressHandler)),
    ...hints('PECAN_NOT_REST', endpoints.flatMap(lostVerb)),
  ];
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

/** A field that starts with `_` may hold a child that is mounted elsewhere, for use. These cannot be meant that way. */
function* privateMounts({ node: { controller, table } }: Branch): Generator<string> {
  for (const [field, { value }] of Object.entries(Object.getOwnPropertyDescriptors(controller))) {
    const isLost =
      table.metadata.get(field)?.mountAt !== undefined || metadataOn(value)?.mountAt?.includes(field);
    if (field.startsWith('_') && isLost)
      yield `${table.name}.${field} has mountAt, but a field that starts with _ is never served. Rename the field; its pattern may keep the _.`;
  }
}

/** The source may be minified or wrapped, so this can miss one. */
function bareExpressHandler({ fn, label }: Endpoint): string | [] {
  return /^[\w\s*$]*\(\s*_?req(uest)?\s*,\s*_?res(ponse)?\s*[,)]/.test(Function.prototype.toString.call(fn))
    ? `${label} looks like an Express handler, but its parameters would be ids from the URL. Write expose({}, fromExpress(handler)). If they are ids, rename them.`
    : [];
}

/** A `path` takes the place of a REST role, so a method called `delete` could come to serve GET. */
function lostVerb(endpoint: Endpoint): string | [] {
  const { name, label, path, methods } = endpoint;
  const [verb] = strictVerbsOf(endpoint);
  return path && !methods && ['post', 'put', 'patch', 'delete'].includes(name) && name.toUpperCase() !== verb
    ? `${label} has a 'path', so its name no longer says its HTTP method, and it takes ${verb}. Give it methods: ['${name.toUpperCase()}'].`
    : [];
}
