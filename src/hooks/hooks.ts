import type { RequestHandler } from 'express';
import type { Steps } from '../core/steps.js';
import { stateOf, type RequestState } from '../request/context.js';
import { hookRunOf } from './hook-run.js';
import { prepareHooks, type Hook } from './hook.js';
import { joinRunningRoute, observeRoutes, runPhases } from './plain-routes.js';

/**
 * Runs hooks around everything mounted after it, plain routes and routers alike.
 * @example app.use(hooks([{ after: ({ res }) => res.set('X-Served-By', 'shop') }]));
 */
export function hooks(list: readonly Hook[]): RequestHandler {
  const ordered = prepareHooks('hooks()', list);

  function* begin(state: RequestState): Steps<void> {
    const hookRun = hookRunOf(state);
    hookRun.attach(ordered, 'global');
    observeRoutes(state);
    const isAnswered = yield* hookRun.onRoute();
    if (state.req.route && !isAnswered) yield* joinRunningRoute(state, middleware);
  }

  const middleware: RequestHandler = function hooks(req, res, next) {
    const state = stateOf(req, res);
    runPhases(state, begin(state), next);
  };
  // express-async-errors hides the function in a wrapper, but copies its properties.
  return Object.assign(middleware, { pecanHooks: middleware });
}
