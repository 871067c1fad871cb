// Runs what `fromExpress` was given, as a plain route does under `hooks()`.
import type { Middleware } from '../../controllers/middlewares.js';
import { PassOn } from '../../core/http-errors.js';
import type { Steps } from '../../core/steps.js';
import type { Handler } from '../../express/layers.js';
import { paramMiddlewares } from '../../express/param-callbacks.js';
import { existingHookRun } from '../../hooks/hook-run.js';
import { mergeHooks } from '../../hooks/hook.js';
import {
  forgiveRouteError,
  observeRoutes,
  readsBody,
  setPrepared,
  trackHandler,
} from '../../hooks/plain-routes.js';
import { pathOf } from '../../request/url.js';
import type { Exchange } from './exchange.js';
import { runMiddlewares } from './run-middlewares.js';

/** Gives a moved route its own ids, and runs the callbacks of `app.param` for them. Their errors go to the app. */
export function* runParamCallbacks(exchange: Exchange): Steps<void> {
  const { req, reachedRoute, label } = exchange.state;
  const params = reachedRoute?.params ?? {};
  exchange.beginExpressRoute();
  if (Object.keys(params).length === 0) return;
  const shared = Object.keys(params).filter((name) => name in exchange.mountParams);
  if (shared.length > 0)
    exchange.settings.warnOnce({
      code: 'PECAN_MISPLACED_IDS',
      message: `${label} and the router's mount path both have '${shared[0]}'. In req.params, its checks read the mount's, and its 'use' list and handlers their own. Rename one.`,
    });
  for (const name of shared) req.params[name] = params[name] as string;
  const path = req.baseUrl + pathOf(exchange.hostUrl);
  exchange.runsExpressHandlers = true;
  yield* runMiddlewares(exchange, paramMiddlewares(req, exchange.settings.tag, path, params));
  exchange.runsExpressHandlers = false;
}

/** It resumes only if the handlers pass the request on or fail, and then throws. It returns if a hook has answered. */
export function* runExpressHandlers(
  exchange: Exchange,
  handlers: readonly Middleware[],
  status: number | undefined,
): Steps<void> {
  const { state } = exchange;
  const hookRun = existingHookRun(state);
  // A transaction must not hold a connection while a slow client uploads, so it begins after the last parser.
  const lastParser = handlers.findLastIndex(({ name }) => readsBody(name));
  if (hookRun) {
    // The transaction follows `next()` to later routes, so it must hear of their errors too.
    observeRoutes(state);
    setPrepared(state, hookRun.global);
    yield* hookRun.beforeRoute(mergeHooks(hookRun.global, hookRun.scoped), lastParser >= 0);
  }
  exchange.throwIfInterrupted();
  if (state.res.headersSent) return;

  const { statusCode } = state.res;
  exchange.beginExpressHandlers(status);
  const tracked = handlers.map((handler, at) =>
    hookRun && handler.length <= 3 ? trackHandler(handler as Handler, () => at <= lastParser) : handler,
  );
  try {
    yield* runMiddlewares(exchange, tracked);
  } finally {
    // What they threw may be a redirect, and whoever answers next must not inherit the declared status.
    forgiveRouteError(state);
    if (!state.res.headersSent && state.res.statusCode === status) state.res.statusCode = statusCode;
  }
  throw new PassOn();
}
