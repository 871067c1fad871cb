// Finds the Router or the sub-app that a layer holds.
import type { Application, Request, Response } from 'express';
import { handlerOf, routerOf, type ExpressRouter, type Handler, type Layer } from './layers.js';

/** The layers of a Router, or of an app. */
export interface Stack {
  router: ExpressRouter;
  app?: Application;
}

/** `app`, and then each app that it is mounted in. */
export function appsAround(app: Application): Application[] {
  const { parent } = app as { parent?: Application };
  return parent ? [app, ...appsAround(parent)] : [app];
}

/** Gives nothing unless `value` is an Express app. */
export function stackOfApp(value: unknown): Stack | undefined {
  const isApp = typeof value === 'function' && 'request' in value && 'settings' in value;
  const router = isApp && routerOf(value as unknown as Application);
  return router ? { router, app: value as unknown as Application } : undefined;
}

/** The Router or sub-app that a layer from `use` holds, if it can be read. */
export function stackIn(layer: Layer): Stack | undefined {
  const handler = handlerOf(layer);
  if ('stack' in handler && Array.isArray(handler.stack))
    return { router: handler as unknown as ExpressRouter };
  return stackOfApp(isMountedApp(layer.name, handler) ? appBehind(handler) : handler);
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
 * prototype, so a fake request learns which app it is, and then loses its URL before any layer can match.
 */
function appBehind(handler: Handler): unknown {
  if (mountedApps.has(handler)) return mountedApps.get(handler);
  let app: unknown;
  const ignore = (): void => {};
  const fields = {
    url: '/' as string | undefined,
    method: 'GET',
    query: {},
    app: { request: {}, response: {} },
  };
  const fake = new Proxy(fields, {
    setPrototypeOf(_fields, prototype: { app?: unknown }) {
      app ??= prototype.app;
      fields.url = undefined;
      return true;
    },
  });
  try {
    handler(fake as unknown as Request, { setHeader: ignore } as unknown as Response, ignore);
  } catch {
    // The app stays unknown.
  }
  // An Express 4 app with no layers yet cannot tell, and is asked again.
  if (app) mountedApps.set(handler, app);
  return app;
}
