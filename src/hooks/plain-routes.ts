// The one place that reaches into Express's routes, to run `before` and `onError` around them.
import type { NextFunction, Request, RequestHandler, Response } from 'express';
import { isErrorToExpress } from '../core/errors.js';
import { run, type Steps } from '../core/steps.js';
import { requireKnownLayers } from '../express/check-layers.js';
import {
  handlerOf,
  isBodyParser,
  nameOfLayer,
  type ExpressRoute,
  type Handler,
  type Layer,
} from '../express/layers.js';
import { handlersFor, handlersOf, servesHead, surroundRoute, type Surroundings } from '../express/routes.js';
import { bindBodyEvents } from '../request/bind-body-events.js';
import { callMiddleware, type Next } from '../request/call-middleware.js';
import { existingState, storage, type RequestState } from '../request/context.js';
import { slot } from '../request/slot.js';
import { existingGate } from '../response/gate.js';
import { answer } from './answer.js';
import { existingHookRun, handleThrown, hookRunOf } from './hook-run.js';
import type { Hook } from './hook.js';
import { beginLateError, scopeToKeep } from './late-error.js';

/** Holds what is known about the request's plain Express routes, once `observeRoutes` has been called. */
const observations = slot<Observation>('observed route');

interface Observation {
  route: ExpressRoute | undefined;
  /** The hooks whose `before` has run. */
  prepared: readonly Hook[];
  /** The error that a handler passed on, kept until it leaves the route. */
  routeError?: unknown;
}

function observationOf(req: Request): Observation | undefined {
  const state = existingState(req);
  return state && observations.get(state);
}

const ROUTE_ACCESSOR = {
  configurable: true,
  enumerable: true,
  get(this: Request): ExpressRoute | undefined {
    return observationOf(this)?.route;
  },
  set(this: Request, route: ExpressRoute | undefined): void {
    const observed = observationOf(this);
    if (observed) observed.route = route;
    if (route) surroundRoute(route, SURROUNDINGS);
  },
};

/** Intercepts `req.route`, which Express assigns just before it runs a route, to wrap each route in the hooks. */
export function observeRoutes(state: RequestState): void {
  if (observations.get(state)) return;
  if (state.req.app) requireKnownLayers(state.req.app);
  observations.set(state, { route: state.req.route as ExpressRoute | undefined, prepared: [] });
  Object.defineProperty(state.req, 'route', ROUTE_ACCESSOR);
}

/** Runs the `before` hooks for `app.get(path, hooks([...]), handler)`, where the route has already begun. */
export function* joinRunningRoute(state: RequestState, middleware: RequestHandler): Steps<void> {
  const route = state.req.route as ExpressRoute | undefined;
  const isOurs = (layer: Layer): boolean =>
    (handlerOf(layer) as { pecanHooks?: unknown }).pecanHooks === middleware;
  if (!route || !handlersOf(route).some(isOurs)) return;
  surroundRoute(route, SURROUNDINGS);
  yield* runBefore(state);
}

const SURROUNDINGS: Surroundings = { first: pecanBefore, last: pecanOnError, wrap: track };

/** Whether a handler of this name reads the body. `signature` does, before it calls its own handler. */
export function readsBody(name: string): boolean {
  return isBodyParser(name) || /^signature\d*$/.test(name);
}

/** Whether the route has a body parser for this request at `from`, or after it. */
function hasParser(route: ExpressRoute, { method }: Request, from?: Layer): boolean {
  const handlers = handlersFor(route, method);
  return handlers.slice(from ? handlers.indexOf(from) : 0).some((layer) => readsBody(nameOfLayer(layer)));
}

function track(handle: Handler, layer: Layer, route: ExpressRoute): Handler {
  return trackHandler(handle, (req) => hasParser(route, req, layer));
}

/** Wraps a handler so that the hooks hear of it. Those that wait for the body run once `isParserDue` is false. */
export function trackHandler(handle: Handler, isParserDue: (req: Request) => boolean): Handler {
  return (req, res, next) => {
    const state = existingState(req);
    const hookRun = state && existingHookRun(state);
    if (!hookRun) return handle(req, res, next);
    if (!hookRun.isWaitingForParser || isParserDue(req)) return callHandler(state, handle, next);
    return runPhases(state, hookRun.afterParser(), (error?: unknown) =>
      error ? next(error) : callHandler(state, handle, next),
    );
  };
}

/** Forgets the error that a handler passed on. Call it when an error handler has let the request go on, or takes over. */
export function forgiveRouteError(state: RequestState): void {
  const observed = observations.get(state);
  if (!observed?.routeError) return;
  if (state.error === observed.routeError) state.error = undefined;
  observed.routeError = undefined;
}

/** Calls a plain route's handler in the request's context, and tells the hooks of its errors and its end. */
function callHandler(state: RequestState, handle: Handler, next: NextFunction): unknown {
  const { req, res } = state;
  const observed = observations.get(state);
  forgiveRouteError(state);
  bindBodyEvents(state);

  const call = (passOn: Next): unknown => {
    try {
      return storage.run(state, handle, req, res, passOn);
    } catch (thrown) {
      // Express takes whatever a handler throws as if `next` had been given it, even 'route'.
      return passOn(thrown);
    }
  };
  let hasPassedOn = false;
  existingGate(state)?.watchEnd();
  return callMiddleware(req, call, {
    onNext(signal, isRepeat) {
      hasPassedOn = true;
      const isError = isErrorToExpress(signal);
      // The route's own error handlers come before ours, and may answer with a redirect.
      if (observed && isError && !res.headersSent) state.error = observed.routeError = signal;
      if (isError && isRepeat) storage.run(beginLateError(state), () => next(signal));
      else next(signal);
    },
    onPromise() {
      const done = hookRunOf(state).settlement.beginHandler();
      return () => {
        if (state.clientLeft && !hasPassedOn) existingGate(state)?.markEnded();
        done();
      };
    },
  });
}

/** Runs each global hook's `before` only once, though a request may pass through several routes. */
function* runBefore(state: RequestState): Steps<void> {
  const observed = observations.get(state) as Observation;
  const hookRun = hookRunOf(state);
  const due = hookRun.global.filter((hook) => !observed.prepared.includes(hook));
  observed.prepared = hookRun.global;
  yield* hookRun.beforeRoute(due, !!observed.route && hasParser(observed.route, state.req));
}

/** Says for which hooks `before` has run, so that a later route does not repeat it. */
export function setPrepared(state: RequestState, hooks: readonly Hook[]): void {
  const observed = observations.get(state);
  if (observed) observed.prepared = hooks;
}

/** Runs hook phases as a middleware would: it calls `next` afterwards, unless they answer or throw. */
export function runPhases(state: RequestState, phases: Steps<void>, next: NextFunction): void {
  storage.run(scopeToKeep(state), run, phasesThenNext(state, phases, next), next);
}

function* phasesThenNext(state: RequestState, phases: Steps<void>, next: NextFunction): Steps<void> {
  state.beginWork();
  try {
    try {
      yield* phases;
    } catch (thrown) {
      return yield* answer(state, yield* handleThrown(state, thrown), next);
    }
    if (!state.res.headersSent) next();
  } finally {
    state.endWork();
  }
}

function pecanBefore(req: Request, _res: Response, next: NextFunction): void {
  const state = existingState(req);
  const route = observationOf(req)?.route;
  const serves = route && (req.method !== 'HEAD' || servesHead(route));
  if (state && serves && !state.res.headersSent) runPhases(state, runBefore(state), next);
  else next();
}

function pecanOnError(error: unknown, req: Request, _res: Response, next: NextFunction): void {
  const state = existingState(req);
  const observed = state && observations.get(state);
  if (!observed) return next(error);
  // From here `handleThrown` decides whether it counts as an error.
  forgiveRouteError(state);
  runPhases(state, rethrow(error), next);
}

// eslint-disable-next-line require-yield -- it has the shape of a phase, and nothing to wait for
function* rethrow(error: unknown): Steps<void> {
  throw error;
}
