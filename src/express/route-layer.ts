// Tracers learn a request's name from the Express layers that it passes, and never read `req.route`.
// Without a layer's `handleRequest` or `handle_request`, traces lack the name.
// With only OpenTelemetry's HTTP instrumentation, `tracing()` names a parameter of the mount path only if the router
// sees it in `req.params`.
import type { Request, Response } from 'express';
import { routerOf, scratchRouter, type ExpressRouter, type Handler } from './layers.js';

interface RouteLayer {
  handleRequest?: Handler;
  /** Express 4's name for it. */
  handle_request?: Handler;
}

/** A `_lookup` that returns its own kind makes patterns without end. */
const MAX_KEPT = 1000;
const keptLayers = new WeakMap<ExpressRouter, Map<string, RouteLayer | undefined>>();

/** Takes the request through a real route of this pattern, which has no handlers and is in no router. */
export function passThroughRoute(req: Request, res: Response, pattern: string): void {
  const router = routerOf(req.app) as ExpressRouter;
  const layers = keptLayers.get(router) ?? new Map<string, RouteLayer | undefined>();
  keptLayers.set(router, layers);
  const layer = layers.has(pattern) ? layers.get(pattern) : layerFor(router, pattern);
  if (layers.size < MAX_KEPT) layers.set(pattern, layer);
  (layer?.handleRequest ?? layer?.handle_request)?.call(layer, req, res, () => {});
}

function layerFor(router: ExpressRouter, pattern: string): RouteLayer | undefined {
  const scratch = scratchRouter(router);
  try {
    scratch.route(pattern);
  } catch {
    // A segment may hold characters that Express reserves.
  }
  return scratch.stack[0] as RouteLayer | undefined;
}
