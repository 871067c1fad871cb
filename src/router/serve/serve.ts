// The life of a request, from top to bottom.
import { abandonmentIn, ClientLeft, Redirect } from '../../core/http-errors.js';
import { report } from '../../core/report.js';
import { isThenable, run, type Steps } from '../../core/steps.js';
import { existingHookRun, hookRunOf, type HookRun } from '../../hooks/hook-run.js';
import { refreshQuery } from '../../request/url.js';
import type { Match } from '../match/outcome.js';
import { admit, passGuards } from './admit.js';
import {
  answerPreflight,
  answerWithoutMethod,
  isLeftToHost,
  isUnwantedPreflight,
} from './answer-without-method.js';
import type { Exchange } from './exchange.js';
import { findPrepared, findRoute } from './find-route.js';
import { MethodCall, settleOn } from './method-call.js';
import { recover } from './recover.js';
import { PassOn, runMiddlewares } from './run-middlewares.js';
import { isDirect, serveDirectly } from './serve-directly.js';

/** How one dispatch ends. After an internal redirect there is another. */
type Ending = 'answered' | 'redirected' | 'passed on' | PassOn;

/** By callbacks, since one more generator around every request shows in a profile. */
export function serve(exchange: Exchange): void {
  const fail = (error: unknown): void => end(exchange, new PassOn(error));
  const goOn = (ending: Ending = 'answered'): void =>
    ending === 'redirected' ? attempt() : end(exchange, ending);
  const onThrown = (thrown: unknown): void => run(endingAfter(exchange, thrown), fail, goOn);
  const attempt = (): void => {
    let hookRun, match;
    try {
      hookRun = exchange.attachHooks(exchange.settings.hooks);
      match = hookRun ? undefined : findPrepared(exchange);
    } catch (thrown) {
      return onThrown(thrown);
    }
    if (match && isDirect(exchange, match)) serveDirectly(exchange, match, onThrown, goOn);
    else run(match ? serveMatch(exchange, match, false) : dispatch(exchange, hookRun), onThrown, goOn);
  };
  exchange.state.beginWork();
  attempt();
}

function end(exchange: Exchange, ending: Ending): void {
  try {
    exchange.endFormPage();
    exchange.state.endWork();
    if (ending === 'passed on') exchange.leave();
    else if (typeof ending === 'object') exchange.leave(ending.hostError);
  } catch (error) {
    exchange.leave(error);
  }
}

function* endingAfter(exchange: Exchange, thrown: unknown): Steps<Ending> {
  if (exchange.interruption) return endInterrupted(exchange, thrown);
  if (thrown instanceof PassOn) return thrown;
  return (yield* recover(exchange, thrown)) ? 'redirected' : 'answered';
}

function endInterrupted({ interruption }: Exchange, thrown: unknown): Ending {
  const abandonment = abandonmentIn(thrown);
  const isExpected =
    thrown === interruption || [PassOn, Redirect, ClientLeft].some((signal) => thrown instanceof signal);
  if (abandonment ? abandonment.losesWork : !isExpected)
    report("a request failed again after its middleware's error", thrown);
  return 'answered';
}

function* dispatch(exchange: Exchange, hookRun: HookRun | undefined): Steps<Ending> {
  const { req, res } = exchange.state;
  if (hookRun) {
    const { url } = req;
    yield* hookRun.onRoute();
    if (res.headersSent) return 'answered';
    if (req.url !== url) refreshQuery(req);
    const match = findPrepared(exchange);
    if (match) return yield* serveMatch(exchange, match, false);
  }

  const found = yield* findRoute(exchange);
  const { outcome } = found;
  yield* admit(exchange, found.search, outcome);
  if (isLeftToHost(exchange, outcome)) return 'passed on';
  if (outcome.route) exchange.peeked?.throwIfUnreadable();
  if (outcome.kind === 'match') return yield* serveMatch(exchange, outcome, true);
  yield* answerWithoutMethod(exchange, outcome);
  return 'answered';
}

/** A prepared route is spelt plainly, so only its own guards are left to admit it. */
function* serveMatch(exchange: Exchange, match: Match, isAdmitted: boolean): Steps<'answered'> {
  const { settings, state } = exchange;
  const { res } = state;
  if (!isAdmitted) {
    exchange.throwIfInterrupted();
    exchange.reach(match);
    if (match.guards.length > 0) yield* passGuards(exchange, match.guards, match);
    exchange.throwIfInterrupted();
    exchange.peeked?.throwIfUnreadable();
  }
  const { endpoint, branch } = match.route;
  settleOn(exchange, match);
  const hookRun = exchange.attachHooks(branch.hooks);
  if (hookRun) yield* hookRun.onRoute();
  if (res.headersSent) return 'answered';

  const call = isUnwantedPreflight(state.req, match.route) ? undefined : new MethodCall(exchange, match);
  if (settings.use.length > 0 && !exchange.usedMiddlewares) {
    exchange.usedMiddlewares = true;
    yield* runMiddlewares(exchange, settings.use);
  }
  if (endpoint.middlewares.length > 0) yield* runMiddlewares(exchange, endpoint.middlewares);
  if (!call) {
    answerPreflight(res);
    return 'answered';
  }
  const reading = call.readBody();
  const binding = call.bind(reading && ((yield reading) as Buffer));
  if (binding) yield* binding;
  exchange.throwIfInterrupted();
  // Asked again, since `hooks()` may be among the middlewares.
  if (existingHookRun(state)) yield* hookRunOf(state).before();
  exchange.throwIfInterrupted();
  if (res.headersSent) return 'answered';

  let result;
  try {
    result = call.invoke();
    if (isThenable(result)) result = yield result;
  } finally {
    call.noteEnd();
  }
  const rest = call.deliver(result);
  if (rest) yield* rest;
  return 'answered';
}
