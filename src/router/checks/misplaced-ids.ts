// Ids reach a method by position. This finds methods that would take one id for another, or for a field.
import type { Branch } from '../tree/branch.js';
import type { Endpoint, Parameter } from '../tree/endpoint.js';
import type { MethodEdge } from '../tree/exact-routes.js';
import { checksAmong } from '../tree/guards.js';
import { endsInId, RECORD_METHODS, recordIdsOf } from '../tree/implied-paths.js';
import { inheritedNames } from '../tree/path-parameters.js';

/** Says what is wrong with the method's parameters at this branch. `edges` are its exact ones, if it has any. */
export function misplacedIds(
  branch: Branch,
  endpoint: Endpoint,
  edges: readonly MethodEdge[],
): string | undefined {
  const [edge] = edges;
  // Working out the route throws for `args` that disagree with a `path`.
  const route = edge?.route;
  const { label } = endpoint;
  const url = (route ?? branch).pattern.text;
  const twice = edge && nameUsedTwice(edge);
  if (twice)
    return `${label} has two ids called '${twice}', its own and its parent's, so a check that reads it could judge the wrong one. Rename one.`;
  if (endpoint.expressHandlers)
    return listsParentId(branch, endpoint)
      ? `${label} is at ${url}, since the 'args' of fromExpress name only its own ids. Leave its parents' out.`
      : undefined;
  if (RECORD_METHODS.includes(endpoint.name) && isNamedForOwnRecord(branch, endpoint))
    return `${label} seems to want an id of its own, but gets its parent's, in ${url}. Give it a parameter for each. If it is not meant to be below that id, use mountAt or 'path'.`;
  // Routes that are matched by count may do without their parents' ids, but for mounted ones and for `getOne`.
  if (!route && branch.mountParams.length === 0)
    return lacksOwnId(branch, endpoint)
      ? lacksParameter(endpoint, url, inheritedNames(branch, []))
      : undefined;

  const moved = movedMountParam(branch, endpoint, edge);
  if (moved)
    return `${label} has '${moved}' in 'args' at another place than ${url} has. List the ids in the URL's order.`;

  const lacksIds = edge?.entry.endpoint.path
    ? lacksIdsOfPath(endpoint, edges) || takesParentIdAsField(branch, endpoint, edge)
    : lacksRoom(branch, endpoint, edge) ||
      takesParentIdAsOwn(branch, endpoint) ||
      takesParentIdAsField(branch, endpoint, edge);
  if (lacksIds) {
    const ofPath = edge?.entry.endpoint.path?.params.map(({ name }) => name) ?? [];
    return lacksParameter(endpoint, url, [...inheritedNames(branch, []), ...ofPath]);
  }

  const differing = edge && differsFromBase(edge);
  return (
    differing && `${label} is at ${url}, so its 'args' must have '${differing}' where those of its base do.`
  );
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

/** Whether `name` is the usual one for the id of a record in `field`, as `commentId` is for `comments`. */
export function isIdIn(field: string | undefined, name: string | undefined): boolean {
  return !!field && name?.toLowerCase().replace('_', '') === `${field.toLowerCase().replace(/s$/, '')}id`;
}

function listsParentId({ parent, valueCount }: Branch, { parameters = [], path }: Endpoint): boolean {
  return (
    !path &&
    valueCount > 0 &&
    parameters.length > valueCount &&
    isIdIn(parent?.edge?.field, parameters[valueCount - 1]?.name)
  );
}

/** Finds `delete(commentId)` in `comments`, where that parameter gets the id of the issue above. */
export function isNamedForOwnRecord(branch: Branch, { path, parameters }: Endpoint): boolean {
  const { edge, parent, valueCount, node } = branch;
  if (!node.rest || path || !edge?.count || edge.resolver || edge.mount) return false;
  const inParentsPlace = parameters?.[valueCount - 1]?.name;
  const { getter } = node.rest;
  const usual = [inheritedNames(branch, []).at(-1), getter?.parameters?.[valueCount - 1]?.name];
  return (
    isIdIn(edge.field, inParentsPlace) &&
    !isIdIn(parent?.edge?.field, inParentsPlace) &&
    !usual.includes(inParentsPlace)
  );
}

/** Finds `put(id, title)` below a parent, where `id` is what this controller's own records have. */
function takesParentIdAsOwn(branch: Branch, { name, parameters }: Endpoint): boolean {
  const { rest } = branch.node;
  if (!rest || !RECORD_METHODS.includes(name)) return false;
  const own = rest.getter ? recordIdsOf(branch)?.[0]?.name : branch.edge?.mount && 'id';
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

/** Finds `args: ['title']` below a parent: a name in a parent's place which is like no id, and which nothing else there uses. */
function takesParentIdAsField(branch: Branch, endpoint: Endpoint, edge?: MethodEdge): boolean {
  const { parameters = [], options, path } = endpoint;
  // Beside a `path`, `args` may begin after the parents' ids. Beside a `body` schema, it has no fields.
  if (options.body || (edge && edge.route.parameters?.[0] !== parameters[0])) return false;
  const isPost = edge ? edge.takes('POST') : endpoint.name === 'post';
  const hasOnlyIds = parameters.length <= branch.valueCount;
  const others = [...branch.node.table.endpoints.values()].filter(
    (other) => other !== endpoint && !other.expressHandlers,
  );

  return inheritedNames(branch, []).some((ofParent, at) => {
    const name = parameters[at]?.name;
    if (
      !name ||
      name === ofParent ||
      endsInId(name) ||
      others.some((other) => other.parameters?.[at]?.name === name)
    )
      return false;
    if (branch.mountParams.includes(ofParent)) return isPost || (!!path && hasOnlyIds);
    // A parent's getter often says just `id`, or nothing, so a different name is too little to go by.
    const isNamedOtherwise = others.some((other) => !other.path && other.parameters?.[at]);
    const parentNamesIt = !!branch.parent && !!recordIdsOf(branch.parent);
    return isPost && (isNamedOtherwise || (hasOnlyIds && parentNamesIt));
  });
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
