// Finds the way from the top of the host's app, through its Routers and sub-apps, to one of our routers.
import type { EventEmitter } from 'node:events';
import type { Application, Request, Response } from 'express';
import {
  routerOf,
  unwrap,
  type ExpressRouter,
  type Handler,
  type Layer,
  type LayerMatch,
} from '../../../express/layers.js';

/** The layers of an app or of a Router. */
export interface Stack {
  router: ExpressRouter;
  app?: Application;
}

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

/** What Express makes of `path` at this layer: for one from `use`, only whole segments match. */
export function matchLayer(layer: Layer, path: string): (LayerMatch & { rest: string }) | undefined {
  let result;
  try {
    result = layer.match(path);
  } catch {
    return undefined;
  }
  if (!result) return undefined;
  const { path: prefix = '', params = {} } = result === true ? layer : result;
  const rest = path.slice(prefix.length);
  // Express 4 also lets a prefix end at a dot.
  const boundary = 'handle_request' in layer ? /^([/.]|$)/ : /^(\/|$)/;
  if (!layer.route && prefix !== '' && !(path.startsWith(prefix) && boundary.test(rest))) return undefined;
  return { path: prefix, params, rest: rest.startsWith('/') ? rest : `/${rest}` };
}

function stackOfApp(value: unknown): Stack | undefined {
  const isApp = typeof value === 'function' && 'request' in value && 'settings' in value;
  const router = isApp && routerOf(value as unknown as Application);
  return router ? { router, app: value as unknown as Application } : undefined;
}

/** The Router or sub-app that a layer from `use` holds. */
export function stackIn(layer: Layer): Stack | undefined {
  const handle = unwrap(layer.handle);
  if ('stack' in handle && Array.isArray(handle.stack)) return { router: handle as unknown as ExpressRouter };
  return stackOfApp(isMountedApp(layer.name, handle) ? appBehind(handle) : handle);
}

/** A minifier takes its name, but not the properties that it reads. */
function isMountedApp(name: string, handle: Handler): boolean {
  return (
    name === 'mounted_app' ||
    /^function\s*\w*\(\w+,\w+,\w+\)\{var \w+=\w+\.app;\w+\.handle\(/.test(String(handle))
  );
}

const mountedApps = new WeakMap<Handler, unknown>();

/**
 * `app.use` keeps a sub-app in a closure. But the first thing that an app does is give the request its
 * prototype, so a stand-in learns which app it is, and then loses its URL before any layer can match.
 */
function appBehind(handle: Handler): unknown {
  if (mountedApps.has(handle)) return mountedApps.get(handle);
  let app: unknown;
  const ignore = (): void => {};
  const fields = {
    url: '/' as string | undefined,
    method: 'GET',
    query: {},
    app: { request: {}, response: {} },
  };
  const standIn = new Proxy(fields, {
    setPrototypeOf(_fields, prototype: { app?: unknown }) {
      app ??= prototype.app;
      fields.url = undefined;
      return true;
    },
  });
  try {
    handle(standIn as unknown as Request, { setHeader: ignore } as unknown as Response, ignore);
  } catch {
    // It only looks like an app, and so is a middleware like any other.
  }
  // An Express 4 app with no layers yet cannot tell, and is asked again.
  if (app) mountedApps.set(handle, app);
  return app;
}

function* waysTo(
  isOurs: (layer: Layer) => boolean,
  { router }: Stack,
  path: string,
  baseUrl: string,
): Generator<Layer[]> {
  for (const layer of router.stack) {
    const match = matchLayer(layer, path);
    if (!match) continue;
    if (layer.route) {
      if (baseUrl === '' && layer.route.stack.some(isOurs)) yield [layer];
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
    (unwrap(layer.handle) as { pecanRouter?: symbol }).pecanRouter;
  const wayFrom = (top: Stack): Layer[] | undefined => {
    const [exact] = waysTo((layer) => tagOf(layer) === tag, top, path, req.baseUrl);
    // Of several that have only the name, the last has the most guards ahead of it.
    return (
      exact ??
      [...waysTo((layer) => layer.name === 'pecanRouter' && !tagOf(layer), top, path, req.baseUrl)].at(-1)
    );
  };

  const { server } = req.socket as { server?: EventEmitter };
  const served = server?.listeners('request').map(stackOfApp).find(Boolean);
  const way = served && wayFrom(served);
  if (way) return { top: served, way };

  let app = req.app as Application & { parent?: Application };
  while (app.parent) app = app.parent;
  const top = stackOfApp(app);
  const innerWay = top && app !== served?.app ? wayFrom(top) : undefined;
  return top && innerWay && { top, way: innerWay, outer: served };
}
