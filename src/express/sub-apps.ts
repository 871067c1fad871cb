// Finds the Router or the sub-app that a layer holds.
// If it cannot, the sub-app runs whole for an alias, or the alias is refused.
import type { Application, Request, Response } from 'express';
import {
  handlerOf,
  routerOf,
  scratchRouter,
  type ExpressRouter,
  type Handler,
  type Layer,
} from './layers.js';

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
  if (hasLayers(handler))
    return handler.stack.every((inner) => 'match' in Object(inner)) ? { router: handler } : undefined;
  return stackOfApp(layer.name === MOUNTED_APP ? appBehind(handler) : handler);
}

function hasLayers(handler: Handler): handler is Handler & ExpressRouter {
  return 'stack' in handler && Array.isArray(handler.stack);
}

/** Whether a layer for which `stackIn` gave nothing may have layers inside all the same, as a Connect app does. */
export function mayHideLayers({ app }: Stack, layer: Layer): boolean {
  return !layer.route && (hasLayers(handlerOf(layer)) || (!!app && mayHideApp(app, layer)));
}

/**
 * Whether a layer of this app might hold a sub-app. Once a minifier has renamed Express's own function for that,
 * nothing tells it from the application's functions of the same name and kind.
 */
export function mayHideApp(app: Application, layer: Layer): boolean {
  const sample = sampleMountOf(app);
  const isPlainFunction = (other: Layer): boolean => 'prototype' in handlerOf(other);
  if (layer.route || layer.handle.length > 3) return false;
  return !sample || (layer.name === sample.name && (isPlainFunction(layer) || !isPlainFunction(sample)));
}

/** The name of the function in which `app.use` wraps a sub-app. */
const MOUNTED_APP = 'mounted_app';

const sampleMounts = new WeakMap<Application, Layer | undefined>();

/** The layer that this app's `use` makes for a sub-app. It is made in a scratch router, so the app stays as it is. */
function sampleMountOf(app: Application): Layer | undefined {
  if (!sampleMounts.has(app)) {
    const router = scratchRouter(routerOf(app) as ExpressRouter);
    const scratch = Object.create(app, {
      router: { value: router },
      _router: { value: router },
    }) as Application;
    const ignore = (): void => {};
    scratch.use(Object.assign(() => {}, { handle: ignore, set: ignore, emit: ignore }));
    sampleMounts.set(app, router.stack[0]);
  }
  return sampleMounts.get(app);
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
