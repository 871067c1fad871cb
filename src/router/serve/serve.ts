// The life of a request, from top to bottom.
import { refuseContentType } from '../../content-type/require-content-type.js';
import { matchedMarks } from '../../controllers/matched-marks.js';
import { abandonmentIn, ClientLeft, Redirect } from '../../core/http-errors.js';
import { report } from '../../core/report.js';
import { isThenable, type Steps } from '../../core/steps.js';
import { existingHookRun, hookRunOf } from '../../hooks/hook-run.js';
import { refuseUnreadBody } from '../../request/body.js';
import { essenceOf, hasBody, isBodyUnread, MULTIPART } from '../../request/media-types.js';
import { refreshQuery } from '../../request/url.js';
import { existingGate } from '../../response/gate.js';
import { OwnAnswer } from '../../response/own-answer.js';
import { discard, isStreamable } from '../../response/stream.js';
import type { Match } from '../match/outcome.js';
import { functionOf } from '../tree/node.js';
import { admit } from './admit.js';
import { answerWithoutMethod, isLeftToHost } from './answer-without-method.js';
import { bindArguments } from './bind-arguments.js';
import type { Exchange } from './exchange.js';
import { findRoute } from './find-route.js';
import { negotiate } from './negotiate.js';
import { recover } from './recover.js';
import { jsonTypesFor, renderResult, sendReply } from './render-result.js';
import { firstMatch } from './routing-state.js';
import { PassOn, runMiddlewares } from './run-middlewares.js';

/** How one dispatch ends. After an internal redirect there is another. */
type Ending = 'answered' | 'redirected' | 'passed on';

export function* serve(exchange: Exchange): Steps<void> {
  const { state } = exchange;
  let ending: Ending;
  let hostError: unknown;
  state.beginWork();
  try {
    do {
      try {
        ending = yield* dispatch(exchange);
      } catch (thrown) {
        if (exchange.interruption) ending = endInterrupted(exchange, thrown);
        else if (thrown instanceof PassOn) [ending, hostError] = ['passed on', thrown.hostError];
        else ending = (yield* recover(exchange, thrown)) ? 'redirected' : 'answered';
      }
    } while (ending === 'redirected');
  } finally {
    exchange.endFormPage();
    state.endWork();
  }
  if (ending === 'passed on') exchange.leave(hostError);
}

function endInterrupted({ interruption }: Exchange, thrown: unknown): Ending {
  const abandonment = abandonmentIn(thrown);
  const isExpected =
    thrown === interruption || [PassOn, Redirect, ClientLeft].some((signal) => thrown instanceof signal);
  if (abandonment ? abandonment.losesWork : !isExpected)
    report("a request failed again after its middleware's error", thrown);
  return 'answered';
}

function* dispatch(exchange: Exchange): Steps<Ending> {
  const { settings, state } = exchange;
  const { req, res } = state;
  const { url } = req;
  const hookRun = exchange.attachHooks(settings.hooks);
  if (hookRun) yield* hookRun.onRoute();
  if (hookRun && res.headersSent) return 'answered';
  if (req.url !== url) refreshQuery(req);

  const { outcome, search } = yield* findRoute(exchange);
  yield* admit(exchange, search, outcome);
  if (isLeftToHost(exchange, outcome)) return 'passed on';
  if (outcome.route) exchange.peeked?.throwIfUnreadable();
  if (outcome.kind === 'match') yield* serveMatch(exchange, outcome);
  else yield* answerWithoutMethod(exchange, outcome);
  return 'answered';
}

/** Its guards have passed. */
function* serveMatch(exchange: Exchange, match: Match): Steps<void> {
  const { settings, state } = exchange;
  const { req, res } = state;
  const { endpoint, branch, marks } = match.route;
  const { options } = endpoint;
  matchedMarks.set(state, marks);
  if (!firstMatch.get(state)) firstMatch.set(state, match);
  exchange.branch = branch;
  const hookRun = exchange.attachHooks(branch.hooks);
  if (hookRun) yield* hookRun.onRoute();
  if (res.headersSent) return;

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
  if (bringsBody) yield* settings.body.read(state, endpoint.consumes !== undefined);
  state.args = endpoint.needsBinding
    ? yield* bindArguments(state, endpoint, match.values)
    : [...match.values];
  exchange.throwIfInterrupted();
  // Asked again, since `hooks()` may be among the middlewares.
  if (existingHookRun(state)) yield* hookRunOf(state).before();
  exchange.throwIfInterrupted();
  if (res.headersSent) return;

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
  if (ownAnswer.isMeantBy(result)) return;
  if (res.headersSent || res.writableEnded || exchange.interruption) return discard(result);

  if (endpoint.resultFilter && !isStreamable(result))
    result = yield* endpoint.resultFilter.apply(result, jsonTypesFor(settings, state, offer), endpoint.label);
  const type = res.getHeader('content-type');
  const reply = yield* renderResult(
    settings,
    state,
    offer,
    result,
    type === earlierType ? undefined : (type as string),
  );
  if (exchange.interruption) return discard(result);
  exchange.endFormPage();
  const streaming = sendReply(state, reply, options.status !== undefined);
  if (streaming) yield streaming;
}
