// The life of a request, from top to bottom. `dispatch` is the usual case, and what follows it handles the rest.
import { abandonmentIn, ClientLeft, Redirect } from '../../core/http-errors.js';
import { report } from '../../core/report.js';
import { isThenable, run, type Steps } from '../../core/steps.js';
import { existingHookRun } from '../../hooks/hook-run.js';
import { refuseUnreadBody } from '../../request/body.js';
import type { RequestState } from '../../request/context.js';
import { essenceOf, isBodyUnread, MULTIPART } from '../../request/media-types.js';
import { existingGate } from '../../response/gate.js';
import { Responder } from '../../results/responder.js';
import { functionOf } from '../tree/node.js';
import type { Route } from '../tree/route.js';
import { admit } from './admit.js';
import {
  answerPreflight,
  answerWithoutMethod,
  isLeftToHost,
  isUnwantedPreflight,
} from './answer-without-method.js';
import { bindArguments } from './bind-arguments.js';
import { Exchange } from './exchange.js';
import { findRoute } from './find-route.js';
import { negotiate } from './negotiate.js';
import { recover } from './recover.js';
import { PassOn, runMiddlewares } from './run-middlewares.js';

/** How a request's stay in the router ends. A `PassOn` may carry an error for Express. */
type Ending = 'answered' | 'passed on' | PassOn;

/** Serves one request, or hands it back to Express. */
export function serve(exchange: Exchange): void {
  exchange.state.beginWork();
  run(
    dispatchUntilDone(exchange),
    (error) => finish(exchange, new PassOn(error)),
    (ending) => finish(exchange, ending),
  );
}

/** Takes the request from its URL to its response. A hook or a middleware may answer at any step, which ends it. */
function* dispatch(exchange: Exchange): Steps<Ending> {
  const { settings, state } = exchange;
  const { req, res } = state;

  // 1. Find the route.
  if (yield* exchange.runRouteHooks(settings.hooks)) return 'answered';
  const { outcome, search } = yield* findRoute(exchange);

  // 2. Pass the guards on the path to it. They come first, so that a refused client learns nothing of the route.
  yield* admit(exchange, outcome, search);
  if (isLeftToHost(exchange, outcome)) return 'passed on';
  if (outcome.route) settings.aliases.peekedBodyOf(state)?.throwIfUnreadable();
  if (outcome.kind !== 'match') {
    yield* answerWithoutMethod(exchange, outcome);
    return 'answered';
  }
  const { endpoint, branch } = outcome.route;
  exchange.recordMatch(outcome);
  if ((yield* exchange.runRouteHooks(branch.hooks)) || res.headersSent) return 'answered';

  // 3. Pick the type of the answer, and run the `use` lists of the router and of the method.
  const offer = isUnwantedPreflight(req, outcome.route) ? undefined : negotiate(exchange, endpoint);
  for (const list of [exchange.takeRouterMiddlewares(), endpoint.middlewares])
    if (list.length > 0) yield* runMiddlewares(exchange, list);
  if (!offer) {
    answerPreflight(res);
    return 'answered';
  }

  // 4. Read the body, and make the method's arguments.
  settings.aliases.peekedBodyOf(state)?.keep();
  const reading = settings.body.begin(state, endpoint.consumes !== undefined);
  if (reading) settings.body.finish(state, (yield reading) as Buffer);
  yield* bindArguments(state, endpoint, outcome.values);

  // 5. Run the `before` hooks, among which a transaction may begin.
  exchange.throwIfInterrupted();
  const hookRun = existingHookRun(state);
  if (hookRun) yield* hookRun.before();
  exchange.throwIfInterrupted();
  if (res.headersSent) return 'answered';

  // 6. Call the method, and send its result. The `after` hooks run when the response is first written to.
  exchange.beginMethod(endpoint.options.status);
  const responder = new Responder(state, settings, endpoint, offer);
  yield* responder.respond(yield* callMethod(state, outcome.route), exchange);
  return 'answered';
}

function* callMethod(state: RequestState, { branch: { node }, endpoint }: Route): Steps<unknown> {
  // A form that nothing has parsed must not pass for an empty one.
  if (isBodyUnread(state.req) && essenceOf(state.req.headers['content-type']) === MULTIPART)
    state.refuseBody = refuseUnreadBody;
  existingGate(state)?.watchEnd();
  try {
    const result = functionOf(node, endpoint).apply(node.controller, state.args);
    return isThenable(result) ? yield result : result;
  } finally {
    state.refuseBody = undefined;
  }
}

/** Dispatches again after each internal redirect. */
function* dispatchUntilDone(exchange: Exchange): Steps<Ending> {
  for (;;) {
    try {
      return yield* dispatch(exchange);
    } catch (thrown) {
      if (exchange.interruption) return endInterrupted(exchange.interruption, thrown);
      if (thrown instanceof PassOn) return thrown;
      if (!(yield* recover(exchange, thrown))) return 'answered';
    }
  }
}

/** A middleware's late error has the answer, so whatever else was thrown can only be reported. */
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
    else if (ending instanceof PassOn) exchange.leave(ending.hostError);
  } catch (error) {
    exchange.leave(error);
  }
}
