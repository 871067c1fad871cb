// Finds the path from the top of the host's app, through its Routers and sub-apps, to one of our routers.
import type { Request } from 'express';
import { requireKnownLayers } from './check-layers.js';
import { serverOf } from './connections.js';
import { handlerOf, layersOf, matchLayer, nameOfLayer, routeOf, type Layer } from './layers.js';
import { handlersOf } from './routes.js';
import { appsAround, mayHideApp, stackIn, stackOfApp, type Stack } from './sub-apps.js';

/** Says where one of our routers is mounted in the host's app. */
export interface Mount {
  top: Stack;
  /** One layer of each stack from `top` down. The last is ours. */
  layers: Layer[];
  /** An app that hands requests to `top` through a function, as serverless hosts do. */
  outer?: Stack;
}

/**
 * Tags and names our middleware, so that `findMount` can recognise it. Most wrappers copy the tag, and behind the
 * others the layer still has the name. The name is set here because a minifier would change it.
 */
export function markAsRouter<H extends object>(middleware: H, tag: symbol): H {
  return Object.assign(Object.defineProperty(middleware, 'name', { value: 'pecanRouter' }), {
    pecanRouter: tag,
  });
}

/** Tells whether a layer is the one that is looked for. `baseUrl` is what is left of the request's mount path after it. */
type Test = (layer: Layer, stack: Stack, baseUrl: string) => boolean;

/** Each list of layers that leads from `stack` to one that passes `isWanted`, for a request with this path. */
function* mountPathsTo(isWanted: Test, stack: Stack, path: string, baseUrl: string): Generator<Layer[]> {
  for (const layer of layersOf(stack.router)) {
    const match = matchLayer(layer, path);
    const route = routeOf(layer);
    const prefix = match && !route ? match.path.replace(/\/$/, '') : '';
    if (!match || !baseUrl.startsWith(prefix)) continue;
    const rest = baseUrl.slice(prefix.length);
    const inner = route ? undefined : stackIn(layer);
    if (inner) for (const below of mountPathsTo(isWanted, inner, match.rest, rest)) yield [layer, ...below];
    else if (
      route
        ? handlersOf(route).some((handler) => isWanted(handler, { router: stack.router }, rest))
        : isWanted(layer, stack, rest)
    )
      yield [layer];
  }
}

/** Where the router with this `tag` is, for a request that came to it by `path`. */
export function findMount(req: Request, tag: symbol, path: string): Mount | undefined {
  const apps = appsAround(req.app);
  requireKnownLayers(req.app);
  const tagOf = (layer: Layer): symbol | undefined =>
    (handlerOf(layer) as { pecanRouter?: symbol }).pecanRouter;
  const hasTag: Test = (layer, _stack, rest) => rest === '' && tagOf(layer) === tag;
  const hasName: Test = (layer, _stack, rest) =>
    rest === '' && nameOfLayer(layer) === 'pecanRouter' && !tagOf(layer);
  const mayHoldOurApp: Test = (layer, { app }) => !!app && apps.indexOf(app) > 0 && mayHideApp(app, layer);
  const layersFrom = (top: Stack): Layer[] | undefined => {
    const all = (test: Test): Layer[][] => [...mountPathsTo(test, top, path, req.baseUrl)];
    // Of several that could be ours, the last has the most guards ahead of it.
    return all(hasTag)[0] ?? all(hasName).at(-1) ?? all(mayHoldOurApp).at(-1);
  };

  const served = serverOf(req)?.listeners('request').map(stackOfApp).find(Boolean);
  const layers = served && layersFrom(served);
  if (layers) return { top: served, layers };

  const top = stackOfApp(apps.at(-1));
  const innerLayers = top && top.app !== served?.app ? layersFrom(top) : undefined;
  return top && innerLayers && { top, layers: innerLayers, outer: served };
}
