// A parameter that `args` does not name is a segment of the URL. This finds methods where that seems not to be meant.
import type { Branch } from '../tree/branch.js';
import { requiredCount, type Endpoint } from '../tree/endpoint.js';
import { endsInId, RECORD_METHODS } from '../tree/implied-paths.js';
import { isIdIn, isNamedForOwnRecord } from './misplaced-ids.js';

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
    if (isActionWithoutParentId(branch, endpoint))
      yield `${endpoint.label} gets its parent's id in ${branch.pattern.text} as '${namesOf(endpoint)[branch.valueCount - 1]}'. List the parents' ids first in 'args'.`;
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
    const isNamedForParent = isIdIn(parent.edge?.field, namesOf(endpoint)[valueCount]);
    if (name === 'getAll') return own > 0 && (isNamedForParent || !parameters);
    return name === 'getOne' && own > 1 && isNamedForParent;
  })?.endpoint;
}

/** Finds the custom action `checkout(bookId)` in `books`, where that parameter gets the id of the author above. */
function isActionWithoutParentId(branch: Branch, endpoint: Endpoint): boolean {
  const isAction = branch.node.rest?.rules.some((rule) => rule.endpoint === endpoint && rule.suffix);
  return !!isAction && !RECORD_METHODS.includes(endpoint.name) && isNamedForOwnRecord(branch, endpoint);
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
