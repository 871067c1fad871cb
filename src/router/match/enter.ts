// Going from a controller into another, with the checks that this makes due.
import { guardsFor, type Guard } from '../tree/guards.js';
import { childOf, marksOfController, nodeOf, promote, type Node } from '../tree/node.js';
import { MAX_CONTROLLERS, type Place, type Segments, type Walk } from './walk.js';

/** A field that holds data or a service is a child only if the rest of the URL leads through it to a controller. */
export function findChild(parent: Node, segments: Segments, at: number): Node | undefined {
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

export function enterChild(walk: Walk, parent: Place, node: Node, name: string, ids: Segments): Place {
  const marks = marksOfController(node.controller, parent.node.table.marks.get(name));
  return enter(walk, parent, node, guardsFor(parent.node, marks), name, ids);
}

export function enter(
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
