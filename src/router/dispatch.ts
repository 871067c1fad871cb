// Object dispatch: from the root controller and a list of segments to a method.
import { marksOn, type AnyFunction } from '../controllers/marks.js';
import { PecanError } from '../core/errors.js';
import { settle, type Steps } from '../core/steps.js';
import { quote } from '../core/text.js';
import { compileEndpoint, fits, handlerFor, type Endpoint } from './endpoint.js';
import { explicitGuards, guardsFor, type Guard } from './guards.js';
import { childOf, childrenOf, marksOfController, nodeOf, promote, type Node } from './node.js';
import { countOwnIds, type RestRules } from './rest-rules.js';
import { select, selectRest, withoutEmpty } from './select.js';
import { tabledFunctions } from './table.js';
import { MAX_CONTROLLERS, UNMATCHED, type Outcome, type Place, type Walk } from './walk.js';

type Segments = readonly string[];
/** `undefined` means that nothing was found here, and the parent may go on. */
type Search = Steps<Outcome | undefined>;

export function dispatch(walk: Walk, segments: Segments): Search {
  const { root } = walk.tree;
  const guards = explicitGuards(root, marksOfController(root.controller));
  const place = { node: root, parent: undefined, name: undefined, ids: [], guarded: guards.length > 0 };
  walk.require(guards, place);
  return visit(walk, place, segments);
}

function* visit(walk: Walk, place: Place, segments: Segments): Search {
  const { table, rest, controller } = place.node;
  walk.steps?.push(
    `at ${place.name ? `${place.name} (${table.name})` : table.name} with ${segments.length > 0 ? quote(segments.join('/') || '/') : 'nothing'} left`,
  );
  if (++walk.visited > MAX_CONTROLLERS) {
    walk.steps?.push(`gave up after ${MAX_CONTROLLERS} controllers`);
    return UNMATCHED;
  }
  // A member that is called 'feed.xml' wins over reading that as 'feed' in XML.
  if (
    walk.cut &&
    segments.length === 1 &&
    (table.segments.has(walk.cut.whole) || childOf(controller, walk.cut.whole))
  )
    return UNMATCHED;

  const routed = table.route && (yield* delegate(walk, place, table.route, segments));
  if (routed) return routed;
  if (rest) return yield* visitRest(walk, place, rest, segments);

  const name = segments[0];
  const method = table.segments.get(name || 'index');
  if (method) {
    if (name === undefined && !walk.canonical && !method.options.acceptNoncanonical) return { kind: 'slash' };
    return select(walk, place, method, withoutEmpty(segments.slice(1)));
  }
  const child = findChild(place.node, segments, 0);
  if (!child)
    walk.steps?.push(
      `${table.name} has no ${name ? `exposed method or child called ${quote(name)}` : 'exposed index'}`,
    );
  const found =
    (child && (yield* descend(walk, place, child, name as string, place.ids, segments.slice(1)))) ??
    (yield* fallBack(walk, place, segments));
  if (found || child) return found;

  const index = table.segments.get('index');
  return index && selectIfFits(walk, place, index, handlerFor(index, walk.verb), segments);
}

function* visitRest(walk: Walk, place: Place, rest: RestRules, segments: Segments): Search {
  const own = withoutEmpty(segments);
  const count = countOwnIds(rest, place.ids.length);
  for (const at of count > 0 ? [count, 0] : [0]) {
    const child = findChild(place.node, own, at);
    if (!child) continue;
    const remainder = segments.at(-1) === '' ? [...own.slice(at + 1), ''] : own.slice(at + 1);
    const found = yield* descend(
      walk,
      place,
      child,
      own[at] as string,
      [...place.ids, ...own.slice(0, at)],
      remainder,
    );
    if (found) return found;
  }

  const selected = yield* selectRest(walk, place, rest, own);
  if (selected && (selected.kind !== 'allow' || walk.verb === 'OPTIONS')) return selected;
  return (yield* fallBack(walk, place, segments)) ?? selected;
}

function* fallBack(walk: Walk, place: Place, segments: Segments): Search {
  const { lookup, fallback } = place.node.table;
  const found = lookup && segments.some(Boolean) ? yield* delegate(walk, place, lookup, segments) : undefined;
  return (
    found ??
    (fallback && selectIfFits(walk, place, fallback, handlerFor(fallback, walk.verb) ?? fallback, segments))
  );
}

function selectIfFits(
  walk: Walk,
  place: Place,
  base: Endpoint,
  chosen: Endpoint | undefined,
  segments: Segments,
): Outcome | undefined {
  const own = withoutEmpty(segments);
  return chosen && fits(chosen, place.ids.length + own.length) ? select(walk, place, base, own) : undefined;
}

/** A field that holds data or a service is a child only if the rest of the URL leads through it to a controller. */
function findChild(parent: Node, segments: Segments, at: number): Node | undefined {
  let first: Node | undefined;
  for (let holder = parent, next = at; next < segments.length && next - at <= MAX_CONTROLLERS; next++) {
    const object = childOf(holder.controller, segments[next] as string);
    if (!object) break;
    holder = nodeOf(object);
    first ??= holder;
    if (holder.isController) return promote(first);
  }
  return undefined;
}

function descend(
  walk: Walk,
  parent: Place,
  node: Node,
  name: string,
  ids: Segments,
  remainder: Segments,
): Search {
  return visit(walk, enterChild(walk, parent, node, name, ids), remainder);
}

function enterChild(walk: Walk, parent: Place, node: Node, name: string, ids: Segments): Place {
  const marks = marksOfController(node.controller, parent.node.table.marks.get(name));
  return enter(walk, parent, node, guardsFor(parent.node, marks), name, ids);
}

function enter(
  walk: Walk,
  parent: Place,
  node: Node,
  guards: readonly Guard[],
  name: string | undefined,
  ids: Segments,
): Place {
  // Reached by a way that start-up could not see, a controller keeps the checks of the way that it could.
  const due =
    parent.guarded || guards.length > 0 ? guards : (walk.tree.inheritedGuards.get(node.controller) ?? guards);
  walk.require(due, parent);
  return { node, parent, name, ids, guarded: parent.guarded || due.length > 0 };
}

/** Asks `_lookup` or `_route`, and follows its answer. */
function* delegate(walk: Walk, place: Place, asker: Endpoint, segments: Segments): Search {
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
  return yield* visit(walk, entered, remainder);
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
