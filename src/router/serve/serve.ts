// The life of a request, from top to bottom.
import { refuseContentType } from '../../content-type/require-content-type.js';
import { matchedMarks } from '../../controllers/matched-marks.js';
import { PecanError, report } from '../../core/errors.js';
import { httpError } from '../../core/http-errors.js';
import { isThenable, type Steps } from '../../core/steps.js';
import { existingHookRun, hookRunOf } from '../../hooks/hook-run.js';
import { refuseUnreadBody } from '../../request/body.js';
import { essenceOf, hasBody, isBodyUnread, MULTIPART } from '../../request/media-types.js';
import { localPath, pathOf, refreshQuery, searchOf } from '../../request/url.js';
import { existingGate } from '../../response/gate.js';
import { OwnAnswer } from '../../response/own-answer.js';
import { discard, isStreamable } from '../../response/stream.js';
import { filterResult } from '../../signature/output.js';
import type { Match, Outcome } from '../match/outcome.js';
import { functionOf } from '../tree/node.js';
import { bindArguments } from './bind-arguments.js';
import { firstMatch, type Exchange } from './exchange.js';
import { findRoute } from './find-route.js';
import { negotiate } from './negotiate.js';
import { recover } from './recover.js';
import { renderResult, sendReply } from './render-result.js';
import { PassOn, runMiddlewares } from './run-middlewares.js';

export function* serve(exchange: Exchange): Steps<void> {
  const { state } = exchange;
  let served = true;
  let hostError: unknown;
  state.beginWork();
  try {
    for (let again = true; again;) {
      try {
        served = yield* attempt(exchange);
        again = false;
      } catch (thrown) {
        served = !(thrown instanceof PassOn);
        if (thrown instanceof PassOn) hostError = thrown.hostError;
        again = served && (yield* recover(exchange, thrown));
      }
    }
  } finally {
    exchange.endFormPage();
    state.endWork();
  }
  if (!served) exchange.leave(hostError);
}

/** Returns false for a request that belongs to the rest of the app. */
function* attempt(exchange: Exchange): Steps<boolean> {
  const { settings, state } = exchange;
  const { req, res } = state;
  exchange.attachHooks(settings.hooks);
  if (existingHookRun(state)) {
    const { url } = req;
    yield* hookRunOf(state).onRoute();
    if (res.headersSent) return true;
    if (req.url !== url) refreshQuery(req);
  }

  const outcome = yield* findRoute(exchange);
  if (isLeftToHost(exchange, outcome)) return false;
  if (outcome.route) exchange.peeked?.throwIfUnreadable();
  if (outcome.kind === 'match') {
    yield* call(exchange, outcome);
  } else if (outcome.kind === 'missing slash') {
    const location = `${localPath(pathOf(req.originalUrl))}/${searchOf(req.originalUrl)}`;
    res.redirect(req.method === 'GET' || req.method === 'HEAD' ? 302 : 307, location);
  } else if (outcome.kind === 'wrong verb') {
    const headers = { Allow: outcome.allow.join(', ') };
    if (req.method !== 'OPTIONS') throw httpError(405, `This URL allows ${headers.Allow}.`, headers);
    // A CORS middleware among them must see the preflight.
    yield* runMiddlewares(state, settings.use);
    res.set(headers).status(204).end();
  } else {
    if (!exchange.failedForm) throw httpError(404);
    report(
      'errorHandler',
      new PecanError('PECAN_ERROR_PAGE_FAILED', `No method of this router serves GET ${req.url}.`),
    );
    throw state.error;
  }
  return true;
}

/** After an internal redirect the request is no longer what the rest of the app would take it for. */
export function isLeftToHost({ settings, state, forwards }: Exchange, { kind }: Outcome): boolean {
  const isPassed = kind === 'wrong verb' && settings.passUnknownMethods && state.req.method !== 'OPTIONS';
  return forwards === 0 && (kind === 'unmatched' || isPassed);
}

function* call(exchange: Exchange, match: Match): Steps<void> {
  const { settings, state } = exchange;
  const { req, res } = state;
  const { endpoint, branch } = match.route;
  const { options } = endpoint;
  enter(exchange, match);
  if (existingHookRun(state)) yield* hookRunOf(state).onRoute();
  if (res.headersSent) return;

  const offer = negotiate(state, endpoint, state.isSubrequest || !!exchange.failedForm);
  state.contentType = offer.type;
  const refusal = endpoint.consumes && !exchange.failedForm && refuseContentType(req, endpoint.consumes);
  if (refusal) throw refusal;

  if (settings.use.length > 0 && !exchange.usedMiddlewares) {
    exchange.usedMiddlewares = true;
    yield* runMiddlewares(state, settings.use);
  }
  if (options.use) yield* runMiddlewares(state, options.use);
  const bringsBody = hasBody(req);
  exchange.peeked?.keep();
  if (bringsBody) yield* settings.body.read(state, endpoint.consumes !== undefined);
  state.args = endpoint.needsBinding
    ? yield* bindArguments(state, endpoint, match.values)
    : [...match.values];
  if (existingHookRun(state)) yield* hookRunOf(state).before();
  if (res.headersSent) return;

  if (options.status) res.statusCode = options.status;
  if (exchange.failedForm) res.statusCode = 400;
  if (bringsBody && isBodyUnread(req) && essenceOf(req.headers['content-type']) === MULTIPART)
    state.refuseBody = refuseUnreadBody;
  const earlierType = res.getHeader('content-type');
  existingGate(state)?.watchEnd();
  const ownAnswer = new OwnAnswer(res);
  let result;
  try {
    result = functionOf(branch.node, endpoint).apply(branch.node.controller, state.args);
    if (isThenable(result)) result = yield result;
  } finally {
    state.refuseBody = undefined;
  }
  if (ownAnswer.isMeantBy(result)) return;
  if (res.headersSent || res.writableEnded) return discard(result);

  if (options.returns && !isStreamable(result))
    result = yield* filterResult(options.returns, result, endpoint.label);
  const type = res.getHeader('content-type');
  const reply = yield* renderResult(
    settings,
    state,
    offer,
    result,
    type === earlierType ? undefined : (type as string),
  );
  exchange.endFormPage();
  const streaming = sendReply(state, reply, options.status !== undefined);
  if (streaming) yield streaming;
}

/** The guards have passed: from here on the request is the method's, and its controllers' hooks apply. */
function enter(exchange: Exchange, match: Match): void {
  const { state } = exchange;
  const { branch, marks } = match.route;
  matchedMarks.set(state, marks);
  if (!firstMatch.get(state)) firstMatch.set(state, match);
  exchange.branch = branch;
  exchange.attachHooks(branch.hooks);
}
