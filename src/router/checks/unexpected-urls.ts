// Guesses from the names of a method's parameters that its URL is not what was meant. None of this stops start-up.
import type { Branch } from '../tree/branch.js';
import { requiredCount, type Endpoint } from '../tree/endpoint.js';
import { endsInId, RECORD_METHODS } from '../tree/implied-paths.js';
import { inheritedNames } from '../tree/path-parameters.js';

/** Gives a message, with the fix, for each method of this branch's controller whose URL is likely to surprise. */
export function* unexpectedUrls(branch: Branch): Generator<string> {
  const orphan = wantsIdOfParent(branch);
  if (orphan) {
    const parent = branch.parent?.node.table.name;
    const field = branch.edge?.field;
    const id = namesOf(orphan)[branch.valueCount] ?? 'id';
    yield `${orphan.label} seems to want an id of ${parent}, but ${parent} has no getOne, so its child is at ${branch.pattern.text}. Give ${parent} a getOne(id), or put @mountAt(':${id}/${field}') on the field.`;
    return;
  }
  for (const endpoint of branch.node.table.endpoints.values()) {
    const misnamed = misnamedParentId(branch, endpoint);
    if (misnamed)
      yield `${endpoint.label} gets its parent's id in ${branch.pattern.text} as '${misnamed}'. List the parents' ids first, and then its own, in 'args'. If it is not meant to be below that id, use mountAt or 'path'.`;
    if (listsParentId(branch, endpoint))
      yield `${endpoint.label} seems to list its parent's id, but the 'args' of fromExpress name only its own ids. Leave its parents' out.`;
    const field = fieldInUrl(branch, endpoint);
    if (field)
      yield `${endpoint.label} takes '${field}' from the URL, since it has no 'args'. To take it from the body, give it args: ['${namesOf(endpoint).join("', '")}'], or a 'body' schema. If it belongs in the URL, give the method a 'path'.`;
    const { errorHandler } = endpoint.options;
    if (typeof errorHandler === 'string' && errorHandler.includes('/:'))
      yield `${endpoint.label}: 'errorHandler' is a URL, and no id is put into '${errorHandler}'. Give a function, such as ({ req }) => req.path.`;
  }
}

/** Finds `getAll(authorId)` or `getOne(authorId, id)` below a `RestController` that has no ids. */
function wantsIdOfParent({ node, parent, edge, valueCount }: Branch): Endpoint | undefined {
  if (!node.rest || !parent?.node.rest || parent.node.rest.getter || !edge?.field || edge.mount)
    return undefined;
  return node.rest.rules.find(({ endpoint }) => {
    const { name, parameters } = endpoint;
    const own = requiredCount(endpoint) - valueCount;
    const isNamedForParent = areAlike(parent.edge?.field, namesOf(endpoint)[valueCount]);
    if (name === 'getAll') return own > 0 && (isNamedForParent || !parameters);
    return name === 'getOne' && own > 1 && isNamedForParent;
  })?.endpoint;
}

/** Whether both could name one thing's id, as `org`, `orgs` and `orgId` do. */
function areAlike(a: string | undefined, b: string | undefined): boolean {
  const stemOf = (name: string): string =>
    name
      .toLowerCase()
      .replace(/s?_?(id)?$/, '')
      .replace(/ie$/, 'y');
  return a !== undefined && b !== undefined && stemOf(a) === stemOf(b);
}

function listsParentId(
  { parent, valueCount }: Branch,
  { expressHandlers, path, parameters = [] }: Endpoint,
): boolean {
  if (!expressHandlers || path || parameters.length <= valueCount) return false;
  return areAlike(parent?.edge?.field, parameters[valueCount - 1]?.name);
}

/** Finds the first parameter of `checkout(bookId)` or `post(title)` in `books`, which gets the id of the author above. */
function misnamedParentId(branch: Branch, endpoint: Endpoint): string | undefined {
  const { node, edge, parent, valueCount } = branch;
  const names = namesOf(endpoint);
  const name = names[valueCount - 1];
  // In the source, a name of one letter is a minifier's, and says nothing.
  if (!name || (name.length === 1 && !endpoint.parameters)) return undefined;
  if (!edge?.count || edge.resolver || endpoint.expressHandlers) return undefined;

  const { getter } = node.rest ?? {};
  const inGetter = getter && !getter.expressHandlers ? namesOf(getter) : [];
  const usual = [inheritedNames(branch, []).at(-1), parent?.edge?.field, inGetter[valueCount - 1]];
  const isUsual = name !== inGetter[valueCount] && usual.some((other) => areAlike(other, name));
  if (isUsual) return undefined;
  const hasOnlyIds = names.length === valueCount;
  if (endpoint.path) return edge.mount && hasOnlyIds && endpoint.path.params.length === 0 ? name : undefined;

  const rule = node.rest?.rules.find((rule) => rule.endpoint === endpoint);
  if (rule?.suffix !== undefined || (rule && RECORD_METHODS.includes(endpoint.name)))
    return hasOnlyIds || name === 'id' || areAlike(edge.field, name) ? name : undefined;
  const isIdNamed = edge.mount ?? parent?.node.rest?.getter?.parameters;
  return rule?.verb === 'POST' && isIdNamed && !endpoint.options.body && !endsInId(name) ? name : undefined;
}

/** Finds the `title` of `post(title)`: a parameter after the ids, with a name that is like no id's. */
function fieldInUrl(
  { node: { rest, table }, valueCount, ownIdCount }: Branch,
  endpoint: Endpoint,
): string | undefined {
  const { name, parameters, path, expressHandlers, metadata } = endpoint;
  if (parameters ?? path ?? expressHandlers) return undefined;
  const base = table.endpoints.get(metadata.when?.find(({ verb }) => verb === 'POST')?.base ?? '');
  let ids;
  if (base) ids = base.path ? Infinity : base.max;
  else if (rest && name === 'post') ids = valueCount;
  else if (rest && (name === 'put' || name === 'patch')) ids = valueCount + Math.max(ownIdCount, 1);
  else return undefined;

  const idNames = rest?.getter ? namesOf(rest.getter) : [];
  // A name of one or two letters is a minifier's, and says nothing.
  return namesOf(endpoint)
    .slice(ids)
    .find((own) => own.length > 2 && !endsInId(own) && !idNames.includes(own));
}

/** The names in `args`, or else those in the source. A wrapper may hide those, so they decide nothing but a warning. */
function namesOf({ parameters, fn, arity }: Endpoint): string[] {
  if (parameters) return parameters.map(({ name }) => name);
  const source = Function.prototype.toString.call(fn);
  const [, listed, alone] = /^[\w\s*$]*\(([\w\s$,]*)|^(?:async )?([\w$]+)\s*=>/.exec(source) ?? [];
  return ((listed ?? alone)?.match(/[\w$]+/g) ?? []).slice(0, arity);
}
