// The part of dispatch that the application's code decides.
import { marksOn, type AnyFunction } from '../../controllers/marks.js';
import { PecanError } from '../../core/errors.js';
import { settle, type Steps } from '../../core/steps.js';
import { compileEndpoint, type Endpoint } from '../tree/endpoint.js';
import { explicitGuards, guardsFor } from '../tree/guards.js';
import { childrenOf, marksOfController, nodeOf, promote, type Node } from '../tree/node.js';
import { tabledFunctions } from '../tree/table.js';
import { enter, enterChild } from './enter.js';
import { select, withoutEmpty } from './select.js';
import type { Outcome, Place, Segments, Walk } from './walk.js';

/** Dispatch goes on at another controller. */
interface Onward {
  kind: 'onward';
  place: Place;
  remainder: Segments;
}

/** Asks `_lookup` or `_route` where to go. */
export function* ask(
  walk: Walk,
  place: Place,
  asker: Endpoint,
  segments: Segments,
): Steps<Outcome | Onward | undefined> {
  const isRoute = asker.name === '_route';
  if (!isRoute && segments.length < asker.min) return undefined;
  if (!walk.live && !isRoute && walk.seeking !== asker) return undefined;
  const guards = guardsFor(place.node, asker.marks);
  walk.require(guards, place);
  if (!walk.live)
    return walk.seeking === asker
      ? { kind: 'match', place, endpoint: asker, values: [], verb: walk.verb }
      : undefined;
  yield* walk.authorize();
  if (!isRoute) walk.refuseMalformed(segments);
  walk.live.place = place;
  const result = yield* settle(
    asker.fn.apply(place.node.controller, isRoute ? [[...segments]] : [...segments]),
  );
  walk.steps?.push(`${asker.label} returned ${result ? 'a target' : 'nothing'}`);
  if (!result) return undefined;

  const [target, remainder = []] = Array.isArray(result) ? (result as [unknown, unknown]) : [];
  const isRemainder = Array.isArray(remainder) && remainder.every((segment) => typeof segment === 'string');
  if (isRemainder && isRoute && typeof target === 'function')
    return routeToMethod(walk, place, asker, target as AnyFunction, remainder);
  if (!isRemainder || typeof target !== 'object' || target === null) {
    throw new PecanError(
      'PECAN_INVALID_RESULT',
      `${asker.label} must return [controller, remainder] with a list of strings as the remainder, or nothing.`,
    );
  }
  const from = { ...place, guarded: place.guarded || guards.length > 0 };
  const node = promote(nodeOf(target));
  const field = isRoute
    ? childrenOf(place.node.controller).find(([, child]) => child === target)?.[0]
    : undefined;
  const entered = field
    ? enterChild(walk, from, node, field, place.ids)
    : enter(walk, from, node, explicitGuards(place.node, marksOfController(target)), undefined, place.ids);
  if (!isRoute) entered.lookedUpBy = segments.slice(0, segments.length - remainder.length).filter(Boolean);
  return { kind: 'onward', place: entered, remainder };
}

function routeToMethod(
  walk: Walk,
  place: Place,
  asker: Endpoint,
  fn: AnyFunction,
  remainder: Segments,
): Outcome {
  const own = withoutEmpty(remainder);
  const find = ({ table }: Node): Endpoint | undefined =>
    [...table.endpoints.values()].find((endpoint) => endpoint.fn === fn && !endpoint.marks.when?.length);
  const ownMethod = find(place.node);
  if (ownMethod) return select(walk, place, ownMethod, own);

  const holders = childrenOf(place.node.controller).filter(([, child]) => find(nodeOf(child)));
  if (holders.length === 1) {
    const [name, child] = holders[0] as [string, object];
    return select(
      walk,
      enterChild(walk, place, nodeOf(child), name, place.ids),
      find(nodeOf(child)) as Endpoint,
      own,
    );
  }
  const marks = marksOn(fn);
  if (marks?.exposures?.length && !tabledFunctions.has(fn)) {
    return select(
      walk,
      place,
      compileEndpoint(place.node.table.name, fn.name || 'anonymous', fn, marks),
      own,
    );
  }
  throw new PecanError(
    'PECAN_INVALID_RESULT',
    `${asker.label} returned a function that is not an exposed method of this controller or of one child. Return [controller, ['name', ...rest]] instead.`,
  );
}
