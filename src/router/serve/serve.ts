// The life of a request, from top to bottom. `dispatch` is the usual case, and what follows it handles the rest.
import { abandonmentIn, ClientLeft, PassOn, Redirect } from '../../core/http-errors.js';
import { report } from '../../core/report.js';
import { run, type Steps } from '../../core/steps.js';
import { existingHookRun, undoHooks } from '../../hooks/hook-run.js';
import { forgiveRouteError, setPrepared } from '../../hooks/plain-routes.js';
import { clearBodyHeaders, clearFreshness } from '../../response/problem.js';
import { admit } from './admit.js';
import {
  answerPreflight,
  answerWithoutMethod,
  isLeftToHost,
  isUnwantedPreflight,
} from './answer-without-method.js';
import { bindArguments } from './bind-arguments.js';
import { callMethod } from './call-method.js';
import { Exchange } from './exchange.js';
import { findCached, findRoute } from './find-route.js';
import { negotiate } from './negotiate.js';
import { explainNoMatch, recover } from './recover.js';
import { runExpressHandlers, runParamCallbacks } from './run-express-handlers.js';
import { runMiddlewares, runRouterMiddlewares } from './run-middlewares.js';
import { needsTries, runTries } from './tries.js';

/** How one dispatch ends. After an internal redirect there is another. A `PassOn` may carry an error for Express. */
type Ending = 'answered' | 'redirected' | 'passed on' | PassOn;

/** Serves one request, or hands it back to Express. */
export function serve(exchange: Exchange): void {
  const begin = (): void => run(dispatch(exchange), onThrown, onEnding);
  const onEnding = (ending: Ending): void => (ending === 'redirected' ? begin() : finish(exchange, ending));
  const onThrown = (thrown: unknown): void =>
    run(endingAfter(exchange, thrown), (error) => finish(exchange, new PassOn(error)), onEnding);
  // An earlier route may have failed, and an error handler have let the request go on.
  if (exchange.state.error !== undefined) forgiveRouteError(exchange.state);
  exchange.state.beginWork();
  begin();
}

/** Takes the request from its URL to its response. A hook or a middleware may answer at any step, which ends it. */
function* dispatch(exchange: Exchange): Steps<Ending> {
  const { settings, state } = exchange;
  const { req, res } = state;

  // 1. Find the route.
  let hookRun = exchange.attachHooks(settings.hooks);
  if (hookRun && (yield* hookRun.onRoute())) return 'answered';
  const { outcome, search } = findCached(exchange) ?? (yield* findRoute(exchange));

  // 2. Pass the guards on the path to it. They come first, so that a refused client learns nothing of the route.
  // For an alias, they begin with the host's middlewares that it has skipped.
  const admitting = admit(exchange, outcome, search);
  if (admitting) yield* admitting;
  if (isLeftToHost(exchange, outcome)) {
    explainNoMatch(exchange);
    return 'passed on';
  }
  // Matching may have looked into the body for `_method`. A fault in it is told only to a client who has passed.
  const peeked = settings.legacy?.peekedBodyOf(state);
  if (outcome.route?.endpoint.readsBody) peeked?.throwIfUnreadable();
  if (outcome.kind !== 'match') {
    yield* answerWithoutMethod(exchange, outcome);
    return 'answered';
  }
  const { endpoint, branch, middlewares } = outcome.route;
  exchange.recordMatch(outcome);
  hookRun = exchange.attachHooks(branch.hooks);
  if (hookRun) yield* hookRun.onRoute();
  if (res.headersSent) return 'answered';

  // 3. Pick the type of the answer, and run the `use` lists of the router and of the method.
  // A preflight gets the lists but no method, and so needs no type.
  const offer = isUnwantedPreflight(req, outcome.route) ? undefined : negotiate(exchange, endpoint);
  if (exchange.routerMiddlewares.length > 0) yield* runRouterMiddlewares(exchange);
  if (endpoint.expressHandlers && offer) yield* runParamCallbacks(exchange);
  if (middlewares.length > 0) yield* runMiddlewares(exchange, middlewares);
  exchange.admit();
  if (!offer) {
    answerPreflight(res);
    return 'answered';
  }

  // 4. Read the body, and make the method's arguments.
  if (endpoint.readsBody) {
    peeked?.keep();
    const reading = settings.body.begin(state, endpoint.consumes !== undefined);
    if (reading) settings.body.finish(state, (yield reading) as Buffer);
  } else peeked?.giveBack();
  const binding = bindArguments(state, outcome.route, outcome.values);
  if (binding) yield* binding;

  // 5. Run the `before` hooks, among which a transaction may begin. Express handlers take the last two steps their own way,
  // and `retry` and `idempotency` put theirs around them.
  exchange.throwIfInterrupted();
  if (endpoint.expressHandlers) {
    yield* runExpressHandlers(exchange, endpoint.expressHandlers, endpoint.options.status);
    return 'answered';
  }
  if (needsTries(exchange, endpoint)) {
    yield* runTries(exchange, outcome.route, offer);
    return 'answered';
  }
  hookRun = existingHookRun(state);
  if (hookRun) yield* hookRun.before();
  exchange.throwIfInterrupted();
  if (res.headersSent) return 'answered';

  // 6. Call the method, and send its result. The `after` hooks run when the response is first written to.
  yield* callMethod(exchange, outcome.route, offer);
  return 'answered';
}

function* endingAfter(exchange: Exchange, thrown: unknown): Steps<Ending> {
  if (exchange.interruption) return endInterrupted(exchange.interruption, thrown);
  const { state } = exchange;
  if (thrown instanceof PassOn && !thrown.undoesWork) return thrown;
  if (thrown instanceof PassOn && !state.res.headersSent) {
    clearBodyHeaders(state.res);
    clearFreshness(state.res);
    setPrepared(state, []);
    yield* undoHooks(state, exchange.methodScope);
    return 'passed on';
  }
  return (yield* recover(exchange, thrown)) ? 'redirected' : 'answered';
}

/** Ends a request that a middleware's late error, such as a timeout, is answering. A second error is only reported. */
function endInterrupted(interruption: unknown, thrown: unknown): Ending {
  const abandonment = abandonmentIn(thrown);
  const isExpected =
    thrown === interruption || [PassOn, Redirect, ClientLeft].some((signal) => thrown instanceof signal);
  if (abandonment ? abandonment.losesWork : !isExpected)
    report("a request failed again after its middleware's error", thrown);
  return 'answered';
}

function finish(exchange: Exchange, ending: Ending): void {
  try {
    exchange.endFormPage();
    exchange.state.endWork();
    if (ending === 'passed on') exchange.leave();
    else if (ending instanceof PassOn) exchange.leave(ending.signal);
  } catch (error) {
    exchange.leave(error);
  }
}
