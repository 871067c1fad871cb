// Makes copies of Express's routers, routes and layers with other contents, so that Express itself runs a part of an app.
// If copies stop working, an alias fails.
import { belongTo, type ExpressRoute, type ExpressRouter, type Handler, type Layer } from './layers.js';
import type { Stack } from './sub-apps.js';

function copyOf<T extends object>(original: T, changes: Partial<T>): T {
  return Object.create(original, Object.getOwnPropertyDescriptors(changes)) as T;
}

/** A layer that matches what `layer` does, and runs `handle`. */
export function layerWith(layer: Layer, handle: Handler): Layer {
  return copyOf(layer, { handle });
}

/** A layer that calls `notify`, and then does what `layer` does. */
export function observedLayer(layer: Layer, notify: () => void): Layer {
  const { handle } = layer;
  if (handle.length > 3) return layer;
  return layerWith(layer, (req, res, next) => {
    notify();
    return handle(req, res, next);
  });
}

/** A layer that matches the path of the route in `layer`, and runs `handlers` for any HTTP method. */
export function routeWith(layer: Layer, handlers: readonly Layer[]): Layer {
  const stack = handlers.map((handler) => copyOf(handler, { method: undefined }));
  const route = copyOf(layer.route as ExpressRoute, { methods: { _all: true }, stack });
  return copyOf(layer, { route, handle: (req, res, next) => route.dispatch(req, res, next) });
}

/**
 * A middleware that runs `layers` as the app or Router would, with its param callbacks for `paramNames` alone.
 * `parent` lends its methods to a Router that a wrapper has copied without them.
 */
export function routerWith(
  { router, app }: Stack,
  layers: Layer[],
  paramNames: readonly string[],
  parent: ExpressRouter,
): Handler {
  const copy = copyOf('handle' in router ? router : parent, {
    stack: layers,
    params: Object.fromEntries(paramNames.map((name) => [name, router.params[name]])),
    mergeParams: router.mergeParams,
  });
  if (!app) return (req, res, next) => copy.handle(req, res, next);
  return (req, res, next) => {
    const outer = req.app;
    belongTo(app, req, res);
    copy.handle(req, res, (error?: unknown) => {
      belongTo(outer, req, res);
      next(error);
    });
  };
}
