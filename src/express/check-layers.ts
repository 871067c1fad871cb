// Guards and hooks depend on reading Express's layers. If a version changes them, requests must fail and not slip by.
import type { Application } from 'express';
import { PecanError } from '../core/errors.js';
import {
  matchLayer,
  routerOf,
  scratchRouter,
  type ExpressRoute,
  type ExpressRouter,
  type Layer,
} from './layers.js';

const knownToWork = new WeakSet<Application>();

/** Throws unless the app's layers are as this folder expects. It tries them once, on a scratch router. */
export function requireKnownLayers(app: Application): void {
  if (knownToWork.has(app)) return;
  const router = routerOf(app);
  let cause;
  try {
    if (router && hasKnownLayers(router)) return void knownToWork.add(app);
  } catch (error) {
    cause = error;
  }
  throw new PecanError(
    'PECAN_UNSUPPORTED_HOST',
    "This Express's layers cannot be read, so guards and hooks could be skipped. Upgrade express-pecan, or use an Express that it supports.",
    { cause },
  );
}

function hasKnownLayers(router: ExpressRouter): boolean {
  if (!Array.isArray(router.stack) || !router.params || typeof router.handle !== 'function') return false;
  const scratch = scratchRouter(router);
  const sample = (): void => {};
  scratch.route('/:id').delete(sample);
  const [layer] = scratch.stack as [Layer];
  const { stack, methods, dispatch } = layer.route as ExpressRoute;
  const [handler] = stack as [Layer];
  return (
    matchLayer(layer, '/7')?.params.id === '7' &&
    !!methods.delete &&
    typeof dispatch === 'function' &&
    handler.method === 'delete' &&
    typeof handler.name === 'string' &&
    typeof handler.handle === 'function'
  );
}
