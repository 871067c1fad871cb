// The insides of Express's routers, which are alike in 4 and 5.
import { types } from 'node:util';
import type { Application, NextFunction, Request, Response } from 'express';
import { isThenable } from '../core/steps.js';

export type Handler = (req: Request, res: Response, next: NextFunction) => unknown;

export interface LayerMatch {
  /** The part of the path that it matched. */
  path: string;
  params: Record<string, unknown>;
}

export interface Layer extends Partial<LayerMatch> {
  name: string;
  handle: Handler;
  route?: ExpressRoute;
  /** In a route: the HTTP method, in lower case, unless it takes all. */
  method?: string;
  /** Older routers put the result on the layer. */
  match(path: string): LayerMatch | boolean;
}

export type LayerClass = new (path: string, options: object, handle: unknown) => Layer;

export interface ExpressRoute {
  stack: Layer[];
  methods: Record<string, boolean | undefined>;
  dispatch: Handler;
}

export interface ExpressRouter {
  stack: Layer[];
  /** The callbacks of `app.param`, by name. */
  params: Record<string, unknown>;
  mergeParams?: boolean;
  handle: Handler;
}

/** Express 4 has none until something is mounted, and throws for `app.router`. */
export function routerOf(app: Application): ExpressRouter | undefined {
  return 'lazyrouter' in app
    ? (app as { _router?: ExpressRouter })._router
    : (app.router as unknown as ExpressRouter);
}

/** The function that the application gave. Tracers name what they wrap `__original`, and so does `hooks()`. */
export function unwrap(handle: Handler): Handler {
  const { __original: wrapped } = handle as { __original?: unknown };
  return typeof wrapped === 'function' && wrapped !== handle ? unwrap(wrapped as Handler) : handle;
}

/**
 * Whether to wait for what a handler returned. Express 4 never calls `then`, which would run
 * a query builder, so there only promises that are already under way count: native ones and Bluebird's.
 */
export function isHandlerPromise(result: unknown, { app }: Request): result is PromiseLike<unknown> {
  if (!isThenable(result)) return false;
  return !app || !('lazyrouter' in app) || types.isPromise(result) || 'isFulfilled' in result;
}

export function belongTo(app: Application, req: Request, res: Response): void {
  const { request, response } = app as Application & { request: object; response: object };
  Object.setPrototypeOf(req, request);
  Object.setPrototypeOf(res, response);
}
