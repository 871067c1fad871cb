import type { NextFunction } from 'express';
import { ClientLeft, Redirect } from '../core/http-errors.js';
import type { Steps } from '../core/steps.js';
import type { RequestState } from '../request/context.js';
import { whenFinished } from '../request/finished.js';
import { existingGate } from '../response/gate.js';
import { clearBodyHeaders, clearFreshness } from '../response/problem.js';
import { isWebResponse, sendStream } from '../response/stream.js';

/** Sends the response for an outcome of `handleThrown`. An error is passed on to Express. */
export function* answer(state: RequestState, outcome: unknown, next: NextFunction): Steps<void> {
  const { res } = state;
  if (outcome instanceof ClientLeft) {
    // Another middleware's response may still be in flight, and must not be ended here.
    if (res.headersSent && !state.clientLeft) return;
    if (!res.headersSent) res.statusCode = 400;
    res.end();
  } else if (res.headersSent) {
    // Express cuts the connection for a late error, so a response that a wrapper is still ending must leave first.
    if (existingGate(state)?.ended && !res.writableEnded) return void whenFinished(res, () => next(outcome));
    existingGate(state)?.markEnded();
    next(outcome);
  } else if (outcome instanceof Redirect && !outcome.internal) {
    clearBodyHeaders(res);
    outcome.send(res);
  } else if (isWebResponse(outcome)) {
    clearBodyHeaders(res);
    clearFreshness(res);
    yield sendStream(res, outcome);
  } else {
    next(outcome);
  }
}
