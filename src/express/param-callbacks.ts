// Finds the callbacks of `app.param` that a route would get, if it stood where one of our routers is mounted.
import type { Request, RequestHandler, RequestParamHandler } from 'express';
import { findMount } from './find-mount.js';
import { paramCallbacksOf, routerOf, type ExpressRouter } from './layers.js';
import { stackIn } from './sub-apps.js';

/** Gives the callbacks for `params` as middlewares. The request came by `path` to the router that has `tag`. */
export function paramMiddlewares(req: Request, tag: symbol, path: string, params: object): RequestHandler[] {
  const router = routerAround(req, tag, path);
  if (!router) return [];
  return Object.entries(params).flatMap(([name, value]) => {
    const callbacks = (paramCallbacksOf(router, name) ?? []) as RequestParamHandler[];
    return callbacks.map(
      (callback): RequestHandler =>
        (req, res, next) =>
          callback(req, res, next, value, name),
    );
  });
}

/** The Router or app that holds ours. Behind a function of the application's own, only the app is known. */
function routerAround(req: Request, tag: symbol, path: string): ExpressRouter | undefined {
  const mount = findMount(req, tag, path);
  const outerLayer = mount?.layers.at(-2);
  const stack = outerLayer && stackIn(outerLayer);
  return stack && !stack.app ? stack.router : routerOf(req.app);
}
