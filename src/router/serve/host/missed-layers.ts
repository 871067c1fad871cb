// Copies the host's app down to the layers that a plain spelling would have met, and the one that was sent did not.
import { METHODS } from 'node:http';
import type { Application } from 'express';
import {
  belongTo,
  unwrap,
  type ExpressRoute,
  type ExpressRouter,
  type Handler,
  type Layer,
  type LayerClass,
  type LayerMatch,
} from '../../../express/layers.js';
import { handlersFor } from '../../../hooks/plain-routes.js';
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

/** What has run for one request already, so that no later copy runs it again. */
export class Met {
  readonly layers = new Set<Layer>();
  /** By the list of `app.param` callbacks: the values that they have had. */
  readonly params = new Map<unknown, Set<unknown>>();
}

export class MissedLayers {
  /** How many the copy holds, besides error handlers and the like. */
  count = 0;
  /** The router is the handler of a route that does not give it the plain HTTP method. */
  isShutOut = false;

  constructor(
    readonly difference: Difference,
    readonly met: Met,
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
    const { router } = stack;
    // A wrapper that copies a Router's properties leaves its methods behind.
    const template = 'handle' in router ? router : parent;
    const ahead = way[0] ? router.stack.slice(0, router.stack.indexOf(way[0]) + 1) : router.stack;
    const sentMatches = ahead.map((layer) => (sent === undefined ? undefined : matchLayer(layer, sent)));
    for (const [at, layer] of ahead.entries())
      this.#newParams(router, layer, sentMatches[at], this.difference.sentVerb);

    const layers: Layer[] = [];
    const params: ExpressRouter['params'] = {};
    for (const [at, layer] of ahead.entries()) {
      const plainMatch = matchLayer(layer, plain);
      const below = layer === way[0] ? way.slice(1) : undefined;
      if (plainMatch) {
        const sentMatch = sentMatches[at];
        const wasMatched = sentMatch && !(this.difference.hasMovedIds && namesDiffer(sentMatch, plainMatch));
        const newParams = this.#newParams(router, layer, plainMatch, this.difference.plainVerb);
        for (const name of newParams) params[name] = router.params[name];
        this.count += newParams.length;

        const before = this.count;
        const inner = layer.route ? undefined : stackIn(layer);
        let copy: Layer | undefined;
        if (inner) {
          const handle = this.copy(
            inner,
            wasMatched ? sentMatch.rest : undefined,
            plainMatch.rest,
            below,
            arrive,
            template,
          );
          if (below || this.count > before) copy = copyOf(layer, { handle });
        } else if (layer.route) {
          copy = this.#copyRoute(layer, layer.route, !!wasMatched, !!below);
        } else if (!below && !isStaticFiles(layer)) {
          if (this.#isDue(layer, !!wasMatched) || (way.length === 0 && mayLeave(layer, 'router')))
            copy = layer;
        }
        if (copy ?? newParams.length > 0) layers.push(copy ?? passingThrough(layer));
      }
      if (below && (below.length === 0 || !plainMatch))
        layers.push(new (layer.constructor as LayerClass)('/', { end: false }, arrive));
    }
    return handlerOf(copyOf(template, { stack: layers, params, mergeParams: router.mergeParams }), stack.app);
  }

  /** The names in `match` whose `app.param` callbacks have not had that value. From now on they count as having had it. */
  #newParams(
    { params }: ExpressRouter,
    { route }: Layer,
    match: LayerMatch | undefined,
    verb: string,
  ): string[] {
    if (!match || (route && handlersFor(route, verb).length === 0)) return [];
    return Object.keys(match.params).filter((name) => {
      if (!Object.hasOwn(params, name)) return false;
      const values = this.met.params.get(params[name]) ?? new Set();
      const isNew = !values.has(String(match.params[name]));
      this.met.params.set(params[name], values.add(String(match.params[name])));
      return isNew;
    });
  }

  #isDue(layer: Layer, hasRun: boolean): boolean {
    if (isErrorHandler(layer)) return true;
    if (hasRun || this.met.layers.has(layer)) return false;
    this.met.layers.add(layer);
    this.count++;
    return true;
  }

  #copyRoute(
    layer: Layer,
    route: ExpressRoute,
    wasMatched: boolean,
    holdsRouter: boolean,
  ): Layer | undefined {
    const { sentVerb, plainVerb } = this.difference;
    // `app.all` adds its handlers once for each HTTP method, so one of those stands for all.
    const isForAll = METHODS.every((verb) => route.methods[verb.toLowerCase()]);
    const all = handlersFor(route, isForAll ? 'GET' : plainVerb);
    const run = wasMatched ? handlersFor(route, isForAll ? 'GET' : sentVerb) : [];
    const last = all.findLast((handler) => !isErrorHandler(handler));
    let handlers = all.filter((handler) => isForAll || handler !== last || !isPage(handler));
    if (holdsRouter) {
      const ours = all.findIndex(({ name }) => name === 'pecanRouter');
      this.isShutOut = ours < 0;
      handlers = all.slice(0, Math.max(ours, 0));
    }

    const before = this.count;
    const due = handlers.filter(
      (handler) => this.#isDue(handler, run.includes(handler)) || mayLeave(handler, 'route'),
    );
    return this.count > before ? routeWith(layer, route, due) : undefined;
  }
}

/** The handlers are picked already, so the copy takes any HTTP method. */
function routeWith(layer: Layer, route: ExpressRoute, handlers: Layer[]): Layer {
  const stack = handlers.map((handler) => copyOf(handler, { method: undefined }));
  const copy = copyOf(route, { methods: { _all: true }, stack });
  return copyOf(layer, { route: copy, handle: (req, res, next) => copy.dispatch(req, res, next) });
}

/** For the sake of its `app.param` callbacks alone. */
function passingThrough(layer: Layer): Layer {
  return layer.route
    ? routeWith(layer, layer.route, [])
    : copyOf(layer, { handle: (_req, _res, next) => next() });
}

/** `express.static` guards nothing, and would answer `/docs.json` with a redirect to its folder. */
function isStaticFiles({ name }: Layer): boolean {
  return name === 'serveStatic';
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
  // A wildcard is a list on Express 5, and holds slashes on 4.
  return Object.entries(plain.params).some(
    ([name, value]) => typeof value === 'string' && !value.includes('/') && value !== sent.params[name],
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
