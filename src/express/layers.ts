// Reads the layers of Express's routers. A layer is what one call of `use` or `route` adds. Versions 4 and 5 are alike.
// Without these parts, an alias fails with `PECAN_UNSUPPORTED_HOST`.
import { types } from 'node:util';
import type { Application, NextFunction, Request, Response } from 'express';
import { isThenable } from '../core/steps.js';

/** A middleware or a route's handler. */
export type Handler = (req: Request, res: Response, next: NextFunction) => unknown;

/** What a layer makes of a path that it matches. */
export interface LayerMatch {
  /** The part of the path that it matched. */
  path: string;
  params: Record<string, unknown>;
  /** The part that is left for a Router inside it. */
  rest: string;
}

/** One middleware or route of a router, or one handler of a route. Only this folder reads its fields. */
export interface Layer extends Partial<LayerMatch> {
  name: string;
  handle: Handler;
  route?: ExpressRoute;
  /** In a route, the HTTP method in lower case. It is absent on a handler for all methods. */
  method?: string;
  /** Older routers put the result on the layer, and return true. */
  match(path: string): Partial<LayerMatch> | boolean;
}

/** What `app.route` makes, and `req.route` holds. */
export interface ExpressRoute {
  stack: Layer[];
  methods: Record<string, boolean | undefined>;
  dispatch: Handler;
}

/** An `express.Router()`, or the router inside an app. */
export interface ExpressRouter {
  stack: Layer[];
  /** The callbacks of `app.param`, by name. */
  params: Record<string, unknown>;
  mergeParams?: boolean;
  handle: Handler;
  use(handler: Handler): unknown;
  route(path: string): { delete(handler: Handler): unknown };
}

export function isExpress4(app: Application): boolean {
  return 'lazyrouter' in app;
}

/** Express 4 has no router until something is mounted, and throws for `app.router`. */
export function routerOf(app: Application): ExpressRouter | undefined {
  return isExpress4(app)
    ? (app as { _router?: ExpressRouter })._router
    : (app.router as unknown as ExpressRouter);
}

export function layersOf(router: ExpressRouter): readonly Layer[] {
  return router.stack;
}

/** The list of `app.param` callbacks for this name, if it has any. */
export function paramCallbacksOf({ params }: ExpressRouter, name: string): unknown {
  return Object.hasOwn(params, name) ? params[name] : undefined;
}

/** The route of a layer that `app.get` or its like made. */
export function routeOf(layer: Layer): ExpressRoute | undefined {
  return layer.route;
}

/** The name that the layer's function had when it was mounted. A minifier may have changed it. */
export function nameOfLayer(layer: Layer): string {
  return layer.name;
}

/** Recognises a body parser by the name that body-parser, multer or this package gives its middleware. */
export function isBodyParser(name: string): boolean {
  return /^((json|urlencoded|raw|text)Parser|multerMiddleware|uploads)\d*$/.test(name);
}

/** The function that the application gave. Tracers keep what they wrap in `__original`, and so does `hooks()`. */
export function handlerOf({ handle }: Pick<Layer, 'handle'>): Handler {
  const { __original: wrapped } = handle as { __original?: Handler };
  return typeof wrapped === 'function' && wrapped !== handle ? handlerOf({ handle: wrapped }) : handle;
}

export function isErrorHandler({ handle }: Layer): boolean {
  return handle.length === 4;
}

/** Matches as Express does, so a layer from `use` takes only whole segments. */
export function matchLayer(layer: Layer, path: string): LayerMatch | undefined {
  let result;
  try {
    result = layer.match(path);
  } catch (error) {
    // Express skips a layer whose params it cannot decode.
    if (error instanceof URIError) return undefined;
    throw error;
  }
  if (!result) return undefined;
  const { path: prefix = '', params = {} } = result === true ? layer : result;
  const rest = path.slice(prefix.length);
  // Express 4 also lets a prefix end at a dot.
  const boundary = 'handle_request' in layer ? /^([/.]|$)/ : /^(\/|$)/;
  if (!layer.route && prefix !== '' && !(path.startsWith(prefix) && boundary.test(rest))) return undefined;
  return { path: prefix, params, rest: rest.startsWith('/') ? rest : `/${rest}` };
}

/** A layer of the same class as `sibling`, which runs `handler` for every path. */
export function newLayer(sibling: Layer, handler: CallableFunction): Layer {
  const Layer = sibling.constructor as new (path: string, options: object, handle: unknown) => Layer;
  return new Layer('/', { end: false }, handler);
}

/** An empty router with the options of `router`, to which layers can be added without changing the app. */
export function scratchRouter(router: ExpressRouter): ExpressRouter {
  return Object.create(router, { stack: { value: [] } }) as ExpressRouter;
}

/**
 * Whether to wait for what a handler returned. Express 4 never calls `then`, which would run
 * a query builder, so there only promises that are already under way count: native ones and Bluebird's.
 */
export function isHandlerPromise(result: unknown, { app }: Request): result is PromiseLike<unknown> {
  if (!isThenable(result)) return false;
  return !app || !isExpress4(app) || types.isPromise(result) || 'isFulfilled' in result;
}

/** Gives the request and the response the methods and settings of `app`, as entering it does. */
export function belongTo(app: Application, req: Request, res: Response): void {
  const { request, response } = app as Application & { request: object; response: object };
  Object.setPrototypeOf(req, request);
  Object.setPrototypeOf(res, response);
}
