// Object dispatch: from the root controller and a list of segments to a method.
import type { Steps } from '../../core/steps.js';
import { quote } from '../../core/text.js';
import { fits, handlerFor, type Endpoint } from '../tree/endpoint.js';
import { explicitGuards } from '../tree/guards.js';
import { childOf, marksOfController, type Node } from '../tree/node.js';
import { countOwnIds, type RestRules } from '../tree/rest-rules.js';
import { ask } from './ask.js';
import { enterChild, findChild } from './enter.js';
import { select, selectRest, withoutEmpty } from './select.js';
import { MAX_CONTROLLERS, UNMATCHED, type Outcome, type Place, type Segments, type Walk } from './walk.js';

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

function* delegate(walk: Walk, place: Place, asker: Endpoint, segments: Segments): Search {
  const answer = yield* ask(walk, place, asker, segments);
  return answer?.kind === 'onward' ? yield* visit(walk, answer.place, answer.remainder) : answer;
}
