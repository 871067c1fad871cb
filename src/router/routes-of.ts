import { LegacySearch } from './legacy/legacy-search.js';
import { listRoutes, type RouteList } from './match/list-routes.js';
import { Search } from './match/search.js';
import type { Tree } from './tree/tree.js';

/** Lists a tree's routes, as found by the kind of search that serves it. */
export function routesOf(tree: Tree): RouteList {
  return listRoutes(tree, tree.isStrict ? Search : LegacySearch);
}
