// The life of a request, from top to bottom.
import { refuseContentType } from '../../content-type/require-content-type.js';
import { matchedMarks } from '../../controllers/matched-marks.js';
import { abandonmentIn, ClientLeft, Redirect } from '../../core/http-errors.js';
import { report } from '../../core/report.js';
import { isThenable, run, type Steps } from '../../core/steps.js';
import { existingHookRun, hookRunOf, type HookRun } from '../../hooks/hook-run.js';
import { refuseUnreadBody } from '../../request/body.js';
import { essenceOf, hasBody, isBodyUnread, MULTIPART } from '../../request/media-types.js';
import { refreshQuery } from '../../request/url.js';
import { existingGate } from '../../response/gate.js';
import { OwnAnswer } from '../../response/own-answer.js';
import { discard, isStreamable } from '../../response/stream.js';
import type { Match } from '../match/outcome.js';
import { functionOf } from '../tree/node.js';
import { admit, passGuards } from './admit.js';
import { answerWithoutMethod, isLeftToHost } from './answer-without-method.js';
import { bindArguments } from './bind-arguments.js';
import type { Exchange } from './exchange.js';
import { findPrepared, findRoute } from './find-route.js';
import { negotiate } from './negotiate.js';
import { recover } from './recover.js';
import { jsonTypesFor, renderTemplate, replyTo, sendReply } from './render-result.js';
import { firstMatch } from './routing-state.js';
import { PassOn, runMiddlewares } from './run-middlewares.js';

/** How one dispatch ends. After an internal redirect there is another. */
type Ending = 'answered' | 'redirected' | 'passed on' | PassOn;

/** By callbacks, since one more generator around every request shows in a profile. */
export function serve(exchange: Exchange): void {
  const fail = (error: unknown): void => end(exchange, new PassOn(error));
  const goOn = (ending: Ending): void => (ending === 'redirected' ? attempt() : end(exchange, ending));
  const onThrown = (thrown: unknown): void => run(endingAfter(exchange, thrown), fail, goOn);
  const attempt = (): void => {
    let steps;
    try {
      steps = dispatch(exchange);
    } catch (thrown) {
      return onThrown(thrown);
    }
    run(steps, onThrown, goOn);
  };
  exchange.state.beginWork();
  attempt();
}

function end(exchange: Exchange, ending: Ending): void {
  try {
    exchange.endFormPage();
    exchange.state.endWork();
  } catch (error) {
    return exchange.leave(error);
  }
  if (ending === 'passed on') exchange.leave();
  else if (typeof ending === 'object') exchange.leave(ending.hostError);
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

/** The ordinary request goes straight to its route. */
function dispatch(exchange: Exchange): Steps<Ending> {
  const hookRun = exchange.attachHooks(exchange.settings.hooks);
  const match = hookRun ? undefined : findPrepared(exchange);
  return match ? serveMatch(exchange, match, false) : search(exchange, hookRun);
}

function* search(exchange: Exchange, hookRun: HookRun | undefined): Steps<Ending> {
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
  const { req, res } = state;
  if (!isAdmitted) {
    exchange.throwIfInterrupted();
    exchange.reach(match);
    if (match.guards.length > 0) yield* passGuards(exchange, match.guards, match);
    exchange.throwIfInterrupted();
    exchange.peeked?.throwIfUnreadable();
  }
  const { endpoint, branch, marks } = match.route;
  const { options } = endpoint;
  matchedMarks.set(state, marks);
  if (!firstMatch.get(state)) firstMatch.set(state, match);
  exchange.branch = branch;
  const hookRun = exchange.attachHooks(branch.hooks);
  if (hookRun) yield* hookRun.onRoute();
  if (res.headersSent) return 'answered';

  const offer = negotiate(state, endpoint, state.isSubrequest || !!exchange.failedForm);
  state.contentType = offer.type;
  const refusal = endpoint.consumes && !exchange.failedForm && refuseContentType(req, endpoint.consumes);
  if (refusal) throw refusal;

  if (settings.use.length > 0 && !exchange.usedMiddlewares) {
    exchange.usedMiddlewares = true;
    yield* runMiddlewares(exchange, settings.use);
  }
  if (endpoint.middlewares.length > 0) yield* runMiddlewares(exchange, endpoint.middlewares);
  const bringsBody = hasBody(req);
  exchange.peeked?.keep();
  const reading = bringsBody && settings.body.begin(state, endpoint.consumes !== undefined);
  if (reading) settings.body.finish(state, (yield reading) as Buffer);
  state.args =
    match.values.length >= endpoint.boundByPath
      ? match.values.slice()
      : yield* bindArguments(state, endpoint, match.values);
  exchange.throwIfInterrupted();
  // Asked again, since `hooks()` may be among the middlewares.
  if (existingHookRun(state)) yield* hookRunOf(state).before();
  exchange.throwIfInterrupted();
  if (res.headersSent) return 'answered';

  if (options.status) res.statusCode = options.status;
  if (exchange.failedForm) res.statusCode = exchange.failedForm.status;
  if (bringsBody && isBodyUnread(req) && essenceOf(req.headers['content-type']) === MULTIPART)
    state.refuseBody = refuseUnreadBody;
  const earlierType = res.getHeader('content-type');
  existingGate(state)?.watchEnd();
  exchange.hasCalledMethod = true;
  const ownAnswer = new OwnAnswer(res);
  let result;
  try {
    result = functionOf(branch.node, endpoint).apply(branch.node.controller, state.args);
    if (isThenable(result)) result = yield result;
  } finally {
    state.refuseBody = undefined;
  }
  if (ownAnswer.isMeantBy(result)) return 'answered';
  if (res.headersSent || res.writableEnded || exchange.interruption) return dropping(result);

  if (endpoint.resultFilter && !isStreamable(result))
    result = yield* endpoint.resultFilter.apply(result, jsonTypesFor(settings, state, offer), endpoint.label);
  const type = res.getHeader('content-type');
  const planned = replyTo(
    settings,
    state,
    offer,
    result,
    type === earlierType ? undefined : (type as string),
  );
  const reply = planned.kind === 'template' ? yield* renderTemplate(settings, state, planned) : planned;
  if (exchange.interruption) return dropping(result);
  exchange.endFormPage();
  const streaming = sendReply(state, reply, options.status !== undefined);
  if (streaming) yield streaming;
  return 'answered';
}

function dropping(result: unknown): 'answered' {
  discard(result);
  return 'answered';
}
