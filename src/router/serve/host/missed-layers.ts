// Copies the host's app down to the layers that a plain spelling would have met, and the one that was sent did not.
import { METHODS } from 'node:http';
import type { Application, Request, Response } from 'express';
import { ownLayersOf } from '../../../hooks/plain-routes.js';
import {
  unwrap,
  type ExpressRoute,
  type ExpressRouter,
  type Handler,
  type Layer,
  type LayerClass,
  type LayerMatch,
} from '../../../request/express-layers.js';
import { matchLayer, stackIn, type Stack } from './find-mount.js';

export interface Difference {
  /** HTTP methods, as sent and after `_method`. */
  sentVerb: string;
  plainVerb: string;
  /** With its ids out of place, a layer may have matched and yet have taken a name for an id. */
  hasMovedIds: boolean;
}

function copyOf<T extends object>(original: T, changes: Partial<T>): T {
  return Object.create(original, Object.getOwnPropertyDescriptors(changes)) as T;
}

export class MissedLayers {
  /** How many the copy holds, besides error handlers and the like. */
  count = 0;

  /** `met` holds the layers that earlier copies have run for this request, and gains those of this one. */
  constructor(
    readonly difference: Difference,
    readonly met: Set<Layer>,
  ) {}

  /** `way` leads to our router, in whose place `arrive` is called. Without `sent`, the request never came here. */
  copy(
    stack: Stack,
    sent: string | undefined,
    plain: string,
    way: Layer[] = [],
    arrive?: Handler,
    parent = stack.router,
  ): Handler {
    // A wrapper that copies a Router's properties leaves its methods behind.
    const template = 'handle' in stack.router ? stack.router : parent;
    const layers: Layer[] = [];
    for (const layer of stack.router.stack) {
      const plainMatch = matchLayer(layer, plain);
      const isOnWay = layer === way[0];
      if (isOnWay && (way.length === 1 || !plainMatch)) {
        layers.push(new (layer.constructor as LayerClass)('/', { end: false }, arrive));
        break;
      }
      if (!plainMatch) continue;

      const sentMatch = sent === undefined ? undefined : matchLayer(layer, sent);
      const inner = layer.route ? undefined : stackIn(layer);
      if (inner) {
        const before = this.count;
        const handle = this.copy(
          inner,
          sentMatch?.rest,
          plainMatch.rest,
          isOnWay ? way.slice(1) : [],
          arrive,
          template,
        );
        if (isOnWay || this.count > before) layers.push(copyOf(layer, { handle }));
      } else {
        const wasMatched =
          !!sentMatch && !(this.difference.hasMovedIds && namesDiffer(sentMatch, plainMatch));
        if (layer.route) layers.push(this.#copyRoute(layer, layer.route, wasMatched));
        else if (this.#isDue(layer, wasMatched) || (way.length === 0 && mayLeave(layer, 'router')))
          layers.push(layer);
      }
      if (isOnWay) break;
    }
    const { params, mergeParams } = stack.router;
    return handlerOf(copyOf(template, { stack: layers, params, mergeParams }), stack.app);
  }

  #isDue(layer: Layer, hasRun: boolean): boolean {
    if (isErrorHandler(layer)) return true;
    if (hasRun || this.met.has(layer)) return false;
    this.met.add(layer);
    this.count++;
    return true;
  }

  #copyRoute(layer: Layer, route: ExpressRoute, wasMatched: boolean): Layer {
    const { sentVerb, plainVerb } = this.difference;
    // `app.all` adds its handlers once for each HTTP method, so one of those stands for all.
    const isForAll = METHODS.every((verb) => route.methods[verb.toLowerCase()]);
    const handlers = handlersFor(route, isForAll ? 'GET' : plainVerb);
    const run = wasMatched ? handlersFor(route, isForAll ? 'GET' : sentVerb) : [];
    const last = handlers.findLast((handler) => !isErrorHandler(handler));
    const page = last && !isForAll && isPage(last) ? last : undefined;

    const before = this.count;
    const due = handlers.filter(
      (handler) =>
        handler !== page && (this.#isDue(handler, run.includes(handler)) || mayLeave(handler, 'route')),
    );
    // The handlers are picked already, so the copy takes any HTTP method. With none, Express passes it by.
    const methods = this.count > before ? { _all: true } : {};
    const copy = copyOf(route, {
      methods,
      stack: methods._all ? due.map((handler) => copyOf(handler, { method: undefined })) : [],
    });
    return copyOf(layer, { route: copy, handle: (req, res, next) => copy.dispatch(req, res, next) });
  }
}

function handlersFor(route: ExpressRoute, verb: string): Layer[] {
  const method = verb === 'HEAD' && !route.methods.head ? 'get' : verb.toLowerCase();
  return ownLayersOf(route).filter((handler) => !handler.method || handler.method === method);
}

function isErrorHandler({ handle }: Layer): boolean {
  return handle.length === 4;
}

/** A wrapper of `(...args)` shows no parameters, and may well hold a guard. */
function isPage({ method, handle }: Layer): boolean {
  return method === 'get' && [1, 2].includes(unwrap(handle).length);
}

/** Whether it did call `next('router')` cannot be known, so it is asked again before what it may have shut off. */
function mayLeave({ handle }: Layer, signal: 'route' | 'router'): boolean {
  return new RegExp(`\\(\\s*['"\`]${signal}['"\`]\\s*\\)`).test(String(unwrap(handle)));
}

function namesDiffer(sent: LayerMatch, plain: LayerMatch): boolean {
  // Wildcards are lists on Express 5, and numbered on 4.
  return Object.entries(plain.params).some(
    ([name, value]) => typeof value === 'string' && !/^\d/.test(name) && value !== sent.params[name],
  );
}

function handlerOf(router: ExpressRouter, app: Application | undefined): Handler {
  if (!app) return (req, res, next) => router.handle(req, res, next);
  return (req, res, next) => {
    const outer = req.app;
    belongTo(app, req, res);
    router.handle(req, res, (error?: unknown) => {
      belongTo(outer, req, res);
      next(error);
    });
  };
}

export function belongTo(app: Application, req: Request, res: Response): void {
  const { request, response } = app as Application & { request: object; response: object };
  Object.setPrototypeOf(req, request);
  Object.setPrototypeOf(res, response);
}
