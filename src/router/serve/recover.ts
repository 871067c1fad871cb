// Turns whatever a request throws into another dispatch, a response, or a call of Express's `next`.
import mime from 'mime-types';
import { isHttpError, Redirect } from '../../core/http-errors.js';
import { run, type Steps } from '../../core/steps.js';
import { answer } from '../../hooks/answer.js';
import { handleThrown } from '../../hooks/hook-run.js';
import { beginLateError } from '../../hooks/late-error.js';
import { storage, type RequestState } from '../../request/context.js';
import { isJsonType } from '../../request/media-types.js';
import { pathOf } from '../../request/url.js';
import { gateOf, ORDER } from '../../response/gate.js';
import {
  lateErrorHandler,
  prepareProblem,
  sendHttpError,
  sendUnexpected,
  type Debug,
} from '../../response/problem.js';
import { isWebResponse } from '../../response/stream.js';
import { isResolver } from '../tree/endpoint.js';
import { nodeOf } from '../tree/node.js';
import type { Exchange } from './exchange.js';
import { forwardToFormPage } from './form-page.js';

/** Handles an error that a middleware raised after calling `next`, such as a timeout. The method may still be running. */
export function interrupt(exchange: Exchange, error: unknown): void {
  const { state } = exchange;
  if (!exchange.interruptWith(error)) return exchange.next(error);
  function* recovering(): Steps<void> {
    state.beginWork();
    try {
      yield* recover(exchange, error);
    } finally {
      state.endWork();
    }
  }
  storage.run(beginLateError(state), run, recovering(), exchange.leave);
}

/** Handles what a dispatch threw. Returns true after an internal redirect, when dispatch must begin again. */
export function* recover(exchange: Exchange, thrown: unknown): Steps<boolean> {
  const { settings, state } = exchange;
  exchange.endFormPage();
  if (!state.res.headersSent) exchange.attachHooksForError();
  let handled = yield* handleThrown(state, thrown);
  try {
    if (!state.res.headersSent && !exchange.interruption && (yield* forward(exchange, handled))) return true;
  } catch (failure) {
    handled = yield* handleThrown(state, failure);
  }

  const debug = exchange.trace && { stack: (handled as Error).stack, dispatch: exchange.trace };
  const isFromMiddleware = !!handled && handled === exchange.middlewareFailure?.error;
  if (exchange.runsExpressHandlers) yield* answer(state, handled, exchange.leave);
  else if (isHttpError(handled) && !settings.forwardErrors && !state.res.headersSent)
    sendHttpError(state, handled, answersInJson(exchange), debug);
  else if (
    isWebResponse(handled) ||
    !sendUnexpected(state, handled, answersInJson(exchange), debug, isFromMiddleware)
  ) {
    if (debug && !state.res.headersSent) showOnLastPage(state, debug, answersInJson(exchange));
    yield* answer(state, handled, lateErrorHandler(state, exchange.leave));
  }
  return false;
}

/** With `debug`, a request that nothing else serves gets the router's steps in its 404, and on the terminal. */
export function explainNoMatch({ state, trace }: Exchange): void {
  const { req, res } = state;
  if (!trace || res.headersSent) return;
  showOnLastPage(state, { dispatch: trace }, false);
  // The app may have a 404 page of its own, which shows no steps.
  res.once('finish', () => {
    if (res.statusCode !== 404) return;
    const steps = trace.map((step, index) => `\n  ${index + 1}. ${step}`).join('');
    console.error(`express-pecan: no method takes ${req.method} ${pathOf(req.originalUrl)}${steps}`);
  });
}

/** Shows debug details in place of Express's default error page. The host's own error handlers still come first. */
function showOnLastPage(state: RequestState, debug: Debug, jsonByDefault: boolean): void {
  const { res } = state;
  const gate = gateOf(state);
  gate.add(ORDER.debug, () => {
    if (res.statusCode < 400 || res.getHeader('content-security-policy') !== "default-src 'none'") return;
    gate.replace(prepareProblem(res, { status: res.statusCode, ...debug }, jsonByDefault));
  });
}

/** Whether errors are JSON for a client with no preference. Until a method is known, the controller's methods decide. */
function answersInJson({ state, route }: Exchange): boolean {
  const type =
    state.contentType ?? (state.extension ? mime.lookup(state.extension) : route?.endpoint.types[0]);
  if (type) return isJsonType(type);
  if (pathOf(state.req.url).endsWith('.json')) return true;
  const methods = state.controller ? [...nodeOf(state.controller).table.endpoints.values()] : [];
  const declared = methods.filter((other) => !isResolver(other) || other.offers[0]?.contentType);
  return declared.length > 0 && declared.every(({ types }) => isJsonType(types[0] as string));
}

function* forward(exchange: Exchange, handled: unknown): Steps<boolean> {
  if (!(handled instanceof Redirect && handled.internal)) return yield* forwardToFormPage(exchange, handled);
  exchange.forward(handled.location, handled.status, exchange.state.error);
  return true;
}
