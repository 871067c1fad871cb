// Reads the handlers of Express's routes, and puts layers of ours around them.
// Without these parts, an alias fails, and so does a request under `hooks()`.
import { METHODS } from 'node:http';
import type { ErrorRequestHandler } from 'express';
import { shared } from '../core/registry.js';
import { newLayer, type ExpressRoute, type Handler, type Layer } from './layers.js';

/** The layers that `surroundRoute` added. Their functions cannot tell, since tracers replace those. */
const surrounding = shared('surrounding layers', () => new WeakSet<Layer>());
const wrapped = shared('tracked layers', () => new WeakSet<Layer>());

/** The application's own handlers of a route, for all HTTP methods. */
export function handlersOf(route: ExpressRoute): Layer[] {
  // Other frameworks put objects of their own in `req.route`.
  return route.stack?.filter((layer) => !surrounding.has(layer)) ?? [];
}

/** Those of them that run for this HTTP method. */
export function handlersFor(route: ExpressRoute, verb: string): Layer[] {
  const method = verb === 'HEAD' && !route.methods.head ? 'get' : verb.toLowerCase();
  return handlersOf(route).filter((handler) => !handler.method || handler.method === method);
}

export function isGetHandler(handler: Layer): boolean {
  return handler.method === 'get';
}

/** Whether `app.all` made the route, which adds its handlers once for each HTTP method. */
export function isForEachMethod({ methods }: ExpressRoute): boolean {
  return METHODS.every((verb) => methods[verb.toLowerCase()]);
}

/** Express enters every route on a path for HEAD, even one that only takes POST. */
export function servesHead({ methods }: ExpressRoute): boolean {
  return !!(methods._all || methods.head || methods.get);
}

/** What `surroundRoute` puts in a route. */
export interface Surroundings {
  first: Handler;
  last: ErrorRequestHandler;
  /** Gives the function to run in place of a handler. Error handlers are left as they are. */
  wrap(handler: Handler, layer: Layer, route: ExpressRoute): Handler;
}

/** Changes the route for good. A second call does nothing, unless the route has gained handlers since. */
export function surroundRoute(route: ExpressRoute, { first, last, wrap }: Surroundings): void {
  const sibling = route.stack?.[0];
  if (!sibling || surrounding.has(route.stack.at(-1) as Layer)) return;
  const own = handlersOf(route);
  for (const layer of own) {
    const { handle } = layer;
    if (wrapped.has(layer) || handle.length > 3) continue;
    wrapped.add(layer);
    layer.handle = Object.assign(wrap(handle, layer, route), { __original: handle });
  }
  const [before, after] = [newLayer(sibling, first), newLayer(sibling, last)];
  surrounding.add(before).add(after);
  // Requests in flight index into the old stack, so it may grow at its end but must not shift.
  route.stack.push(after);
  route.stack = [before, ...own, after];
}

/** What to put in `req.route` for a route that is not Express's. Loggers and tracers read its `path`. */
export function routeObjectFor(path: string): object {
  return { path, stack: [], methods: { _all: true } };
}
