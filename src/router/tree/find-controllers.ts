import { childrenOf } from './fields.js';
import { hasRoutes, nodeOf, promote } from './node.js';

/** Controllers, each with the names of the fields in which it holds others. */
export type Children = Map<object, string[]>;

/** A field may hold a service or data. It is a controller only if it leads to an exposed method. */
export function findControllers(root: object): Children {
  const holders = new Map<object, object[]>([[root, []]]);
  const controllers = new Set<object>([root]);
  for (const object of holders.keys()) {
    if (hasRoutes(object)) controllers.add(object);
    for (const [, child] of childrenOf(object)) {
      if (!holders.has(child)) holders.set(child, []);
      holders.get(child)?.push(object);
    }
  }
  for (const controller of controllers)
    for (const holder of holders.get(controller) ?? []) controllers.add(holder);

  const children: Children = new Map();
  for (const controller of controllers) {
    promote(nodeOf(controller));
    children.set(
      controller,
      childrenOf(controller).flatMap(([name, child]) => (controllers.has(child) ? name : [])),
    );
  }
  return children;
}
