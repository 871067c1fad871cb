// Finds the way from the top of the host's app, through its Routers and sub-apps, to one of our routers.
import type { Request } from 'express';
import { serverOf } from '../../../express/connections.js';
import {
  handlerOf,
  layersOf,
  matchLayer,
  nameOfLayer,
  routeOf,
  type Layer,
} from '../../../express/layers.js';
import { handlersOf } from '../../../express/routes.js';
import { appsAround, stackIn, stackOfApp, type Stack } from '../../../express/sub-apps.js';

export interface Mount {
  top: Stack;
  /** One layer of each stack from `top` down. The last is ours. */
  way: Layer[];
  /** An app that hands requests to `top` through a function, as serverless hosts do. */
  outer?: Stack;
}

/** Most wrappers copy properties, and a layer keeps the name, which a minifier would change, under any. */
export function markAsRouter<H extends object>(middleware: H, tag: symbol): H {
  return Object.assign(Object.defineProperty(middleware, 'name', { value: 'pecanRouter' }), {
    pecanRouter: tag,
  });
}

function* waysTo(
  isOurs: (layer: Layer) => boolean,
  { router }: Stack,
  path: string,
  baseUrl: string,
): Generator<Layer[]> {
  for (const layer of layersOf(router)) {
    const match = matchLayer(layer, path);
    if (!match) continue;
    const route = routeOf(layer);
    if (route) {
      if (baseUrl === '' && handlersOf(route).some(isOurs)) yield [layer];
      continue;
    }
    const prefix = match.path.replace(/\/$/, '');
    if (!baseUrl.startsWith(prefix)) continue;
    if (baseUrl === prefix && isOurs(layer)) yield [layer];
    const inner = stackIn(layer);
    for (const way of inner ? waysTo(isOurs, inner, match.rest, baseUrl.slice(prefix.length)) : [])
      yield [layer, ...way];
  }
}

/** Where the router with this `tag` is, for a request that came to it by `path`. */
export function findMount(req: Request, tag: symbol, path: string): Mount | undefined {
  const tagOf = (layer: Layer): symbol | undefined =>
    (handlerOf(layer) as { pecanRouter?: symbol }).pecanRouter;
  const wayFrom = (top: Stack): Layer[] | undefined => {
    const [exact] = waysTo((layer) => tagOf(layer) === tag, top, path, req.baseUrl);
    // Of several that have only the name, the last has the most guards ahead of it.
    return (
      exact ??
      [
        ...waysTo((layer) => nameOfLayer(layer) === 'pecanRouter' && !tagOf(layer), top, path, req.baseUrl),
      ].at(-1)
    );
  };

  const served = serverOf(req)?.listeners('request').map(stackOfApp).find(Boolean);
  const way = served && wayFrom(served);
  if (way) return { top: served, way };

  const app = appsAround(req.app).at(-1);
  const top = stackOfApp(app);
  const innerWay = top && app !== served?.app ? wayFrom(top) : undefined;
  return top && innerWay && { top, way: innerWay, outer: served };
}
