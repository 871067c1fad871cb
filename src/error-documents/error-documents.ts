import { AsyncLocalStorage } from 'node:async_hooks';
import type { IncomingMessage } from 'node:http';
import type { Application, ErrorRequestHandler, Request, RequestHandler, Response } from 'express';
import { messageOf, PecanError } from '../core/errors.js';
import { aFunction, anObject, aPath, between, checkOptions, checkValue } from '../core/options.js';
import { report } from '../core/report.js';
import { settle, type Awaitable, type Steps } from '../core/steps.js';
import { isAtRootOf, mountFirst } from '../express/mount-first.js';
import { existingState, stateOf, type RequestState } from '../request/context.js';
import { essenceOf, isJsonType } from '../request/media-types.js';
import { slot } from '../request/slot.js';
import { gateOf, ORDER } from '../response/gate.js';
import { titleOf } from '../response/problem.js';
import { fetchPage, type Page, type PageSource } from '../response/subrequest.js';
import { watchSession } from './page-session.js';
import { swapHeaders } from './swap-headers.js';

/** Says which responses `errorDocuments` replaces, and what serves its pages. */
export interface ErrorDocumentOptions {
  /** Returns whether to replace this response. By default, every response that is not JSON is replaced. */
  filter?: (req: Request, res: Response) => Awaitable<boolean>;
  /** The router or handler that serves the pages, so that the app's other middlewares do not run again. */
  from?: RequestHandler;
}

/** One `errorDocuments` middleware's configuration, and the app in which a request passed through it. */
interface Site extends PageSource {
  pages: ReadonlyMap<number, string>;
  filter: NonNullable<ErrorDocumentOptions['filter']>;
  /**
   * Runs `work` outside the failed request's async context, where a tracer would rename its trace after the page. So a
   * page finds the app's own `AsyncLocalStorage` empty, and must use `req` or `res.locals`.
   */
  apart: <T>(work: () => T) => T;
}

/** The `errorDocuments` middlewares that the request has passed. The last one with a page for the status is used. */
const passedSites = slot<Site[]>('error sites');
/** The error that reached Express's error handlers, which the page gets as `original.error`. */
const passedErrors = slot<unknown>('passed error');

const isNotJson: Site['filter'] = (_req, res) => !isJsonType(essenceOf(res.getHeader('content-type')));

const noteError: ErrorRequestHandler = (error, req, res, next) => {
  passedErrors.set(stateOf(req, res), error);
  next(error);
};

/**
 * Shows a page of the app in place of any response with one of these statuses.
 * @example app.use(errorDocuments({ 404: '/notfound', 500: '/error/500' }));
 */
export function errorDocuments(
  paths: Readonly<Record<number, string>>,
  options: ErrorDocumentOptions = {},
): RequestHandler {
  checkValue('errorDocuments: the first argument', paths, anObject);
  checkOptions('errorDocuments', options, { filter: aFunction, from: aFunction });
  const pages = new Map(Object.entries(paths).map(([status, path]) => [Number(status), path]));
  for (const [status, path] of pages) {
    checkValue('errorDocuments: each status', status, between(400, 599));
    checkValue(`errorDocuments: the page for ${status}`, path, aPath);
  }
  const { filter = isNotJson, from } = options;
  const apart = AsyncLocalStorage.snapshot();
  const watched = new WeakSet<Application>();

  const watch: RequestHandler = (req, res, next) => {
    const state = stateOf(req, res);
    const sites = passedSites.get(state) ?? passedSites.set(state, [] as Site[]);
    if (state.isSubrequest || sites.some((site) => site.pages === pages)) return next();
    const { app } = req;
    // By the first request the app is complete, so this lands last and sees every unhandled error.
    if (!watched.has(app)) watched.add(app.use(noteError));
    if (sites.length === 0)
      gateOf(state).add(ORDER.errorDocuments, () => (res.statusCode >= 400 ? replace(state) : undefined));
    sites.push({ pages, filter, apart, app, baseUrl: baseUrlOfApp(req, watch), handler: from });
    next();
  };
  return mountFirst(watch, noteError);
}

/**
 * Whether this is the request that `errorDocuments` makes for a page.
 * @example app.use(rateLimit({ skip: isErrorPage }));
 */
export function isErrorPage(req: IncomingMessage): boolean {
  return existingState(req as Request)?.isSubrequest ?? false;
}

/** Finds the app's base URL. `app.path()` is only a pattern, and `req.baseUrl` includes `middleware`'s mount path. */
function baseUrlOfApp({ app, baseUrl }: Request, middleware: RequestHandler): string {
  if (baseUrl === '' || isAtRootOf(app, middleware)) return baseUrl;
  const depth = app.path().split('/').filter(Boolean).length;
  return baseUrl.split('/', depth + 1).join('/');
}

function* replace(state: RequestState): Steps<void> {
  const { req, res } = state;
  const status = res.statusCode;
  const site = passedSites.get(state)?.findLast(({ pages }) => pages.has(status));
  if (!site || state.clientLeft || !(yield* settle(site.filter(req, res)))) return;

  const path = site.pages.get(status) as string;
  const gate = gateOf(state);
  // The old body is dropped first, since its writer may hold a connection that the page needs.
  gate.replace(titleOf(status));
  try {
    const original = {
      status,
      method: req.method,
      url: req.originalUrl,
      error: state.error ?? passedErrors.get(state),
    };
    const saveSession = watchSession(state, site, original);
    const page = (yield site.apart(() => fetchPage(site, path, state, original))) as Page;
    if (page.error) throw page.error;
    if (page.status !== 200 && page.status !== status) throw new Error(`it answered ${page.status}`);
    const cookies = (yield site
      .apart(saveSession)
      .catch((error: unknown) => report("an error page's session could not be saved", error))) as
      string[] | undefined;
    if (cookies?.length) res.appendHeader('set-cookie', cookies);
    swapHeaders(res, page.headers);
    gate.replace(page.body);
  } catch (cause) {
    // A page that was given up because the client left is not at fault.
    if (state.clientLeft) return;
    const message = `The ${status} page ${path} could not be shown: ${messageOf(cause)}.`;
    report('errorDocuments', new PecanError('PECAN_ERROR_PAGE_FAILED', message, { cause }));
    swapHeaders(res, { 'content-type': 'text/plain; charset=utf-8' });
  }
}
