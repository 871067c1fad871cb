// Ids reach a method by position. This finds methods that would take one id for another, or for a field.
import { isIdentity } from '../../controllers/identity.js';
import type { Branch } from '../tree/branch.js';
import type { Endpoint, Parameter } from '../tree/endpoint.js';
import { MethodEdge } from '../tree/exact-routes.js';
import { checksAmong, guardsToMethod, isSameGuard } from '../tree/guards.js';
import { RECORD_METHODS, recordIdsOf } from '../tree/implied-paths.js';
import { inheritedNames } from '../tree/path-parameters.js';

/** Says what is wrong with the method's parameters at this branch. It counts ids and compares declared names, and never guesses. */
export function misplacedIds(branch: Branch, endpoint: Endpoint): string | undefined {
  const edges = edgesTo(branch, endpoint);
  const [edge] = edges;
  // Working out the route throws for `args` that disagree with a `path`.
  const route = edge?.route;
  const { label } = endpoint;
  const url = (route ?? branch).pattern.text;
  const twice = edge && nameUsedTwice(edge);
  if (twice)
    return `${label} has two ids called '${twice}', its own and its parent's, so a check that reads it could judge the wrong one. Rename one.`;
  if (endpoint.expressHandlers) return undefined;
  // Routes that are matched by count may do without their parents' ids, but for mounted ones and for `getOne`.
  if (!route && branch.mountParams.length === 0)
    return lacksOwnId(branch, endpoint)
      ? lacksParameter(endpoint, url, inheritedNames(branch, []))
      : undefined;

  const moved = movedMountParam(branch, endpoint, edge);
  if (moved)
    return `${label} has '${moved}' in 'args' at another place than ${url} has. List the ids in the URL's order.`;

  const lacksIds = edge?.entry.endpoint.path
    ? lacksIdsOfPath(endpoint, edges)
    : lacksRoom(branch, endpoint, edge) || takesParentIdAsOwn(branch, endpoint);
  if (lacksIds) {
    const ofPath = edge?.entry.endpoint.path?.params.map(({ name }) => name) ?? [];
    return lacksParameter(endpoint, url, [...inheritedNames(branch, []), ...ofPath]);
  }

  const differing = edge && differsFromBase(edge);
  return (
    differing && `${label} is at ${url}, so its 'args' must have '${differing}' where those of its base do.`
  );
}

function edgesTo({ exactEdges }: Branch, endpoint: Endpoint): MethodEdge[] {
  return exactEdges.all.filter(
    (edge): edge is MethodEdge => edge instanceof MethodEdge && edge.endpoint === endpoint,
  );
}

/** Finds a name that is the user's id in `/users/:id` and the order's below it, where one check reads `params` for both. */
export function ambiguousId(branch: Branch, endpoint: Endpoint): string | undefined {
  const parameters = edgesTo(branch, endpoint)[0]?.route.parameters ?? endpoint.parameters ?? [];
  const checks = checksAmong(guardsToMethod(branch, endpoint)).filter(({ check }) => !isIdentity(check));
  for (const above of branch.ancestors.slice(0, -1)) {
    const getter = above.node.rest?.getter;
    const name = recordIdsOf(above)?.[0]?.name;
    if (!getter || parameters.findIndex((own) => own.name === name) < branch.valueCount) continue;
    const shared = checks.find((check) =>
      guardsToMethod(above, getter).some((other) => isSameGuard(check, other)),
    );
    if (shared)
      return `'${name}' means two ids under one check (${shared.label}): that of ${getter.label}, and that of ${branch.node.table.name} below it. If the check reads it, it judges the wrong one. Give the first a name of its own in all 'args', such as '${parameters[above.valueCount]?.name}'.`;
  }
  return undefined;
}

function lacksParameter({ name, label, path }: Endpoint, url: string, ids: readonly string[]): string {
  const own = name === 'getOne' && !path ? ', and then have one for its own id' : '';
  const fix = ids.length > 0 ? `Its parameters must begin with (${ids.join(', ')})${own}. ` : '';
  return `${label} lacks a parameter for an id of ${url}. ${fix}If it is meant to have another URL, use mountAt or 'path'.`;
}

/** Finds `getOne(id)` below a parent's id, which takes the only parameter. */
function lacksOwnId({ node, edge, valueCount }: Branch, { name, max }: Endpoint): boolean {
  return !!node.rest && name === 'getOne' && !!edge?.count && !edge.resolver && max <= valueCount;
}

/** Finds a guarded route whose own id has the name that its parent's has in other routes. */
function nameUsedTwice({ branch, endpoint, pattern, route }: MethodEdge): string | undefined {
  if (checksAmong(route.guards).length === 0 || !(endpoint.path ?? endpoint.expressHandlers))
    return undefined;
  const isRenamed = (at: number): boolean =>
    !!endpoint.parameters?.includes(route.parameters?.[at] as Parameter);
  return inheritedNames(branch, []).find(
    (name, at) => pattern.params.some((own) => own.name === name) && !isRenamed(at),
  );
}

/** Finds `put(id, title)` below a parent, where `id` is what this controller's own records have. */
function takesParentIdAsOwn(branch: Branch, { name, parameters }: Endpoint): boolean {
  if (!RECORD_METHODS.includes(name)) return false;
  const own = recordIdsOf(branch)?.[0]?.name;
  return inheritedNames(branch, []).some(
    (ofParent, at) => !!own && ofParent !== own && parameters?.[at]?.name === own,
  );
}

/** Finds `repo` in `args: ['repo', 'owner']` below `:owner/:repo`. */
function movedMountParam({ pattern }: Branch, endpoint: Endpoint, edge?: MethodEdge): string | undefined {
  const names = (edge?.route ?? endpoint).parameters?.map(({ name }) => name) ?? [];
  return pattern.placeholders.find(
    ({ name, index, isNamed }) => isNamed && names.includes(name) && names[index] !== name,
  )?.name;
}

function hasSchemaParameters({ options }: Endpoint): boolean {
  return !!(options.query || options.body || options.headers);
}

/** With a `path`, the parents' ids are given whether `args` names them or not. Only the function shows if they are forgotten. */
function lacksIdsOfPath(endpoint: Endpoint, edges: readonly MethodEdge[]): boolean {
  const { route, branch } = edges[0] as MethodEdge;
  const length = Math.max(endpoint.fn.length, endpoint.metadata.arity ?? 0);
  if (length === 0) return false;
  // If more follows the ids, a function that stops at them has taken one of them for it.
  // An optional one may have a default, at which `length` stops.
  const following = route.parameters?.[route.valueCount];
  if (following ? !following.optional : hasSchemaParameters(endpoint)) return length <= route.valueCount;
  const requiredOwn = Math.min(
    ...edges.map(({ shape }) => shape.parts.flat().filter(({ type }) => type !== 'text').length),
  );
  return branch.valueCount > 0 && requiredOwn > 0 && length < branch.valueCount + requiredOwn;
}

function lacksRoom(branch: Branch, endpoint: Endpoint, edge?: MethodEdge): boolean {
  const { valueCount: inherited, ownIdCount, node, mountParams } = branch;
  const { name, parameters, max } = endpoint;
  if (!edge) return max < inherited;
  if (node.rest && name === 'getOne') return max <= inherited;
  // A function with no parameters at all cannot take one id for another.
  if (max === 0 && !hasSchemaParameters(endpoint)) return false;
  // Below a parent, `delete(id)` would get the parent's id, and serve the collection.
  const isForRecord =
    node.rest && inherited > 0 && RECORD_METHODS.includes(name) && !recordIdsOf(branch)?.[0]?.optional;
  const hasOptionalParent = parameters
    ?.slice(0, inherited)
    .some(
      (parameter) =>
        parameter.optional && !parameter.rest && !parameter.schema && !mountParams.includes(parameter.name),
    );
  return (
    max < Math.max(edge.route.valueCount, isForRecord ? inherited + ownIdCount : 0) || !!hasOptionalParent
  );
}

/** A `when` handler has its base's URL, and so its base's ids. */
function differsFromBase({ branch, entry, endpoint: { parameters }, route }: MethodEdge): string | undefined {
  const ofBase = entry.endpoint.path
    ? []
    : entry.endpoint.parameters?.slice(branch.valueCount, route.valueCount);
  return (
    parameters && ofBase?.find(({ name }, at) => name !== parameters[branch.valueCount + at]?.name)?.name
  );
}
