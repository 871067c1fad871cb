import { asError } from '../core/errors.js';
import { isHttpError, Redirect } from '../core/http-errors.js';
import { needsReport, report } from '../core/report.js';
import { toPromise } from '../core/steps.js';
import { hookRunOf } from '../hooks/hook-run.js';
import type { RequestState } from '../request/context.js';
import { gateOf } from '../response/gate.js';
import { clearBodyHeaders, prepareHttpError } from '../response/problem.js';
import { copyStatusAndHeaders, discard, isWebResponse } from '../response/stream.js';
import { inAftermath } from './own-scope.js';

/** Replaces the buffered success response with an error. An `onError` hook may choose another error, but no success. */
export async function answerFailedCommit(state: RequestState, thrown: unknown): Promise<void> {
  const error = asError(thrown);
  const gate = gateOf(state);
  const isJson = gate.withdraw(error);
  const answer = await inAftermath(() => toPromise(hookRunOf(state).onError(error)));

  if (isWebResponse(answer) && answer.status >= 400) {
    const body = Buffer.from(await answer.arrayBuffer());
    clearBodyHeaders(state.res);
    copyStatusAndHeaders(answer, state.res);
    gate.replace(body);
  } else if (isHttpError(answer)) {
    gate.replace(prepareHttpError(state.res, answer, isJson));
  } else {
    discard(answer);
  }
  if (state.res.statusCode >= 500 && needsReport(error)) report('a commit failed', error);
  if (answer !== error && answer instanceof Error && !isHttpError(answer) && !(answer instanceof Redirect))
    report('an onError hook failed', answer);
}

/** Replaces a buffered success response with the request's error, since its transaction is about to roll back. */
export function answerWithError(state: RequestState): void {
  const { error } = state;
  const gate = gateOf(state);
  const isJson = gate.withdraw(error);
  if (isHttpError(error)) gate.replace(prepareHttpError(state.res, error, isJson));
}
