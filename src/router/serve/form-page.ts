// Shows the page of a method's `errorHandler` for a form that was refused.
import { aPath, checkValue } from '../../core/options.js';
import type { InputProblem } from '../../core/schema.js';
import { settle, type Steps } from '../../core/steps.js';
import { quote } from '../../core/text.js';
import { undoHooks } from '../../hooks/hook-run.js';
import { prefersJson } from '../../request/accept.js';
import { isInvalidInput } from '../../signature/invalid.js';
import { keepFailedForm } from '../../templates/failed-form.js';
import { fillComingPage } from '../../templates/fill/fill-form.js';
import type { Exchange } from './exchange.js';

/** Redirects internally to the page, if `error` calls for one. Returns whether it did. */
export function* forwardToFormPage(exchange: Exchange, error: unknown): Steps<boolean> {
  const { state, route } = exchange;
  const handler = route?.endpoint.options.errorHandler;
  if (!handler || !isInvalidInput(error) || exchange.isFormPage) return false;
  if (!hasMetEveryGuard(exchange) || prefersJson(state.req.headers.accept, false)) return false;

  const { label, options } = route.endpoint;
  const path = typeof handler === 'string' ? handler : yield* settle(handler(state));
  checkValue(`${label}: the result of 'errorHandler'`, path, aPath);
  state.errors = error.problems;
  if (exchange.settings.debug) printProblems(label, error.problems);
  const form = keepFailedForm(state);
  // The page must not see the method's writes, and a statement that failed may have left its transaction unusable.
  if (exchange.methodScope) yield* undoHooks(state, exchange.takeMethodScope());
  if (options.fillForm) fillComingPage(state, form, error.status);
  exchange.forward(path, error.status, error);
  exchange.beginFormPage(error.status);
  return true;
}

/** The page may be private, and any middleware may be its guard. So only the very last one may have failed. */
function hasMetEveryGuard({ isAdmitted, middlewareFailure, route, settings }: Exchange): boolean {
  if (isAdmitted) return true;
  if (!route || !middlewareFailure) return false;
  const guards = route.guards.flatMap(({ check, branch }) => (check ? [check] : branch.node.middlewares));
  const inOrder = [...guards, ...settings.use, ...route.middlewares].filter(({ length }) => length <= 3);
  return inOrder.indexOf(middlewareFailure.middleware) === inOrder.length - 1;
}

/** A page shows no problem for a field that it lacks, as when an input is misnamed, so `debug` lists them all. */
function printProblems(label: string, problems: readonly InputProblem[] = []): void {
  const lines = problems.map(
    ({ path, message }) =>
      `\n  ${path.length > 0 ? quote(path.join('.')) : 'the whole form'}: ${quote(message)}`,
  );
  console.error(`express-pecan: ${label} refused a form${lines.join('')}`);
}
