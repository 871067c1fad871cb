import { LEGACY_LISTING } from './legacy/legacy.js';
import { listRoutes, STRICT_LISTING, type RouteList } from './match/list-routes.js';
import type { Tree } from './tree/tree.js';

/** Lists a tree's routes, by the rules that serve it. */
export function routesOf(tree: Tree): RouteList {
  return listRoutes(tree, tree.isStrict ? STRICT_LISTING : LEGACY_LISTING);
}
