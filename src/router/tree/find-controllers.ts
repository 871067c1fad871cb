import { childrenOf } from './fields.js';
import { hasRoutes, nodeOf, promote } from './node.js';

/** Maps each controller to the names of its fields that hold other controllers. */
export type Children = Map<object, string[]>;

/**
 * Finds the controllers under `root`. An object that leads to no exposed method is a service or data, and is left out.
 */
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
