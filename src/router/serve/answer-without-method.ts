// `checkPermissions` does not run for the redirect that adds a slash to its controller's `index`.
import type { Request, Response } from 'express';
import { PecanError } from '../../core/errors.js';
import { httpError } from '../../core/http-errors.js';
import { report } from '../../core/report.js';
import type { Steps } from '../../core/steps.js';
import { localPath, pathOf, searchOf } from '../../request/url.js';
import type { NoMatch, Outcome, WrongVerb } from '../match/outcome.js';
import type { Route } from '../tree/route.js';
import type { Exchange } from './exchange.js';
import { runRouterMiddlewares } from './run-middlewares.js';

/** Whether the request goes on to the rest of the app. It never does after an internal redirect has changed its URL. */
export function isLeftToHost({ settings, state, forwards }: Exchange, { kind }: Outcome): boolean {
  const isPassed = kind === 'wrong verb' && settings.passUnknownMethods && state.req.method !== 'OPTIONS';
  return forwards === 0 && (kind === 'unmatched' || isPassed);
}

/** Answers when no method will run: a redirect that adds a slash, a 405, OPTIONS, or a 404 after an internal redirect. */
export function* answerWithoutMethod(exchange: Exchange, outcome: NoMatch | WrongVerb): Steps<void> {
  const { state, isFormPage } = exchange;
  const { req, res } = state;
  if (outcome.kind === 'missing slash') {
    const location = `${localPath(pathOf(req.originalUrl))}/${searchOf(req.originalUrl)}`;
    return res.redirect(req.method === 'GET' || req.method === 'HEAD' ? 302 : 307, location);
  }
  if (outcome.kind === 'wrong verb') {
    const headers = { Allow: outcome.allow.join(', ') };
    if (req.method !== 'OPTIONS') throw httpError(405, `This URL allows ${headers.Allow}.`, headers);
    // The router's `use` list may hold a CORS middleware, which must see the preflight.
    yield* runRouterMiddlewares(exchange);
    return void res.set(headers).status(204).end();
  }
  if (!isFormPage) throw httpError(404);
  report(
    'errorHandler',
    new PecanError('PECAN_ERROR_PAGE_FAILED', `No method of this router serves GET ${req.url}.`),
  );
  throw state.error;
}

const USUAL_VERBS = 'GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS';

/**
 * Whether the request is a CORS preflight for a method that did not ask for OPTIONS. Such a method must not run,
 * because sign-in middlewares let a preflight through. express-jwt goes by the second header alone.
 */
export function isUnwantedPreflight(
  { method, headers }: Request,
  { branch, entry, endpoint }: Route,
): boolean {
  if (method !== 'OPTIONS') return false;
  const isPreflight =
    'access-control-request-method' in headers || 'access-control-request-headers' in headers;
  // A method with `methods`, a `when` handler and a REST method match only the HTTP methods that they name.
  const takesAnyVerb = !endpoint.methods && endpoint === entry.endpoint && !('verb' in entry);
  return isPreflight && takesAnyVerb && endpoint !== branch.node.table.fallback?.endpoint;
}

export function answerPreflight(res: Response): void {
  res.set('Allow', USUAL_VERBS).status(204).end();
}
