// Puts a middleware at the front of an app, by looking like a sub-app to `app.use`.
// If that stops working, `errorDocuments` covers only the routes after it.
import type { Application, ErrorRequestHandler, RequestHandler } from 'express';
import { isExpress4, routerOf, type ExpressRouter } from './layers.js';

const atRoot = new WeakMap<RequestHandler, WeakSet<Application>>();

/** Whether `app.use` was given what `mountFirst` made of `middleware`, with no path. */
export function isAtRootOf(app: Application, middleware: RequestHandler): boolean {
  return atRoot.get(middleware)?.has(app) ?? false;
}

/**
 * Makes `middleware` run first wherever `app.use` puts it, since nothing mounted last would see an
 * earlier route's response. Express tells whatever looks like a sub-app when it is mounted, and that
 * is the moment to add a layer at the front. `onError` goes where `app.use` was called.
 */
export function mountFirst(middleware: RequestHandler, onError: ErrorRequestHandler): RequestHandler {
  const mountable = {
    handle: middleware,
    set: true,
    mountpath: '/',
    emit(_event: 'mount', app: Application): void {
      const { stack } = routerOf(app) as ExpressRouter;
      // The layer that `app.use` has just made would only pass for a sub-app.
      stack.pop();
      app.use(this.mountpath, middleware);
      // Express 4 begins with two layers of its own, which give `req` and `res` their methods.
      stack.splice(isExpress4(app) ? 2 : 0, 0, ...stack.splice(-1));
      app.use(this.mountpath, onError);
      if (this.mountpath === '/') atRoot.set(middleware, (atRoot.get(middleware) ?? new WeakSet()).add(app));
    },
  };
  return Object.assign(
    function errorDocuments(req, res, next) {
      middleware(req, res, next);
    } as RequestHandler,
    mountable,
  );
}
