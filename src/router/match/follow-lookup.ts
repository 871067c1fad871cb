// Makes sense of what `_lookup` or `_route` returned.
// If a lookup returns a controller that is also in the tree, the `__use__` lists on its usual path run. So do that
// path's checks, unless the request has already met a check.
// A method that `_route` returns must be exposed, on the same controller or on exactly one child. Returning the same
// controller and segments is like returning nothing.
// `describe` follows a recursive `_lookup` only once.
import { isOfSecuredObject } from '../../controllers/carried-checks.js';
import { metadataOn, type AnyFunction } from '../../controllers/metadata.js';
import { PecanError } from '../../core/errors.js';
import { Branch } from '../tree/branch.js';
import { compileEndpoint, type Endpoint } from '../tree/endpoint.js';
import { childrenOf } from '../tree/fields.js';
import { nodeOf, promote, type Node } from '../tree/node.js';
import { isReachedBehindCheck } from '../tree/reachable-functions.js';
import { tabledFunctions, type Entry } from '../tree/table.js';
import type { Position } from './outcome.js';
import { withoutEmpty } from './search.js';

/** Says where matching goes on after a resolver. `entry` is present if `_route` picked a method. */
export interface Onward {
  position: Position;
  remainder: readonly string[];
  entry?: Entry;
}

/**
 * Turns a resolver's result into the place where matching goes on. It returns nothing if the resolver declined, which a
 * `_route` also does by returning its own controller and all the segments.
 */
export function followLookup(
  at: Position,
  resolver: Endpoint,
  segments: readonly string[],
  answer: unknown,
): Onward | undefined {
  if (!answer) return undefined;
  const isRoute = resolver.name === '_route';
  const [target, remainder = []] = Array.isArray(answer) ? (answer as [unknown, unknown]) : [];
  const isTarget =
    (typeof target === 'object' && target !== null) || (isRoute && typeof target === 'function');
  if (!isTarget || !Array.isArray(remainder) || !remainder.every((segment) => typeof segment === 'string')) {
    throw new PecanError(
      'PECAN_INVALID_RESULT',
      `${resolver.label} must return [controller, remainder] with a list of strings as the remainder, or nothing.`,
    );
  }

  const { branch } = at;
  const isSameLookup =
    target === branch.node.controller &&
    remainder.length === segments.length &&
    remainder.every((segment, index) => segment === segments[index]);
  if (isRoute && isSameLookup) return undefined;
  const { node, field, endpoint } =
    typeof target === 'function'
      ? holderOf(branch, resolver, target as AnyFunction)
      : controllerAt(branch.node, target, isRoute);
  const [given, left] = [withoutEmpty(segments), withoutEmpty(remainder)];
  const used = given.slice(0, Math.max(given.length - left.length, 0));
  const rewrites = left.some((segment, at) => segment !== given[used.length + at]);
  const usedOnlyNothing =
    segments[0] === '' && remainder.length < segments.length && used.length === 0 && left.length > 0;
  if (usedOnlyNothing && !rewrites && node !== branch.node && field === undefined) return undefined;
  // The segments that were used up count as ids, except those that name the field or the method that was returned.
  const name = endpoint && (endpoint.options.route ?? endpoint.name);
  const segment = name !== undefined && used.at(-1) === name ? name : undefined;
  const beforeMethod = segment === undefined ? used : used.slice(0, -1);
  const namesField = field !== undefined && beforeMethod.at(-1) === field;
  const ids = namesField ? beforeMethod.slice(0, -1) : beforeMethod;
  const edge = {
    resolver,
    count: ids.length,
    field,
    segment: namesField ? field : undefined,
    staysPut: !!endpoint && !field,
    rewrites,
  };
  const found = new Branch(branch.tree, node, branch, edge);
  branch.tree.audit.checkFound(found);
  return {
    position: { branch: found, values: at.values, taken: [...at.taken, ...ids] },
    remainder,
    entry: endpoint && { endpoint, segment },
  };
}

interface Target {
  node: Node;
  /** The field of the resolver's controller that holds the target. */
  field?: string;
  endpoint?: Endpoint;
}

function controllerAt(owner: Node, controller: object, isRoute: boolean): Target {
  const field = isRoute
    ? childrenOf(owner.controller).find(([, child]) => child === controller)?.[0]
    : undefined;
  return { node: promote(nodeOf(controller)), field };
}

/** The controller whose method `_route` returned. */
function holderOf({ node: owner, tree }: Branch, resolver: Endpoint, fn: AnyFunction): Target {
  const methodIn = ({ table }: Node): Endpoint | undefined =>
    [...table.endpoints.values()].find((endpoint) => endpoint.fn === fn && !endpoint.metadata.when?.length);
  const own = methodIn(owner);
  if (own) return { node: owner, endpoint: own };

  const [holder, other] = childrenOf(owner.controller)
    .map(([field, child]): Target => ({ node: nodeOf(child), field, endpoint: methodIn(nodeOf(child)) }))
    .filter(({ endpoint }) => endpoint);
  if (holder && !other) return holder;

  const metadata = metadataOn(fn);
  const isBehindCheck = isOfSecuredObject(fn) || isReachedBehindCheck(owner.controller, fn);
  if (metadata?.exposures?.length && !tabledFunctions.has(fn) && !isBehindCheck) {
    if (isBehindCheck === undefined && !metadata.checks?.length && !metadata.unlocked) {
      tree.audit.warn({
        code: 'PECAN_LOST_CHECK',
        message: `${resolver.label} returned a function of no controller that it holds. If it is another's method, that one's checks do not run: return [controller, ['name', ...rest]]. If it stands alone, mark it secure or unlocked.`,
      });
    }
    return {
      node: owner,
      endpoint: compileEndpoint(owner.table.name, fn.name || 'anonymous', fn, metadata),
    };
  }
  throw new PecanError(
    'PECAN_INVALID_RESULT',
    `${resolver.label} returned a function that is not an exposed method of this controller or of one child. Return [controller, ['name', ...rest]] instead.`,
  );
}
