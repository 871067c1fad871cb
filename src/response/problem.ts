import { STATUS_CODES, type ServerResponse } from 'node:http';
import escapeHtml from 'escape-html';
import type { NextFunction, Response } from 'express';
import { PecanError } from '../core/errors.js';
import {
  ClientLeft,
  dataToSend,
  isBusy,
  isHttpError,
  Redirect,
  RETRY_SOON,
  type HttpError,
} from '../core/http-errors.js';
import { needsReport, report, tellListeners } from '../core/report.js';
import { isThenable } from '../core/steps.js';
import { prefersJson } from '../request/accept.js';
import { existingState, type RequestState } from '../request/context.js';
import {
  answerStyle,
  PROBLEM_JSON,
  problemTypeOf,
  toJsonFor,
  type Problem,
  type ProblemOptions,
} from './answer-style.js';
import { challengesOf } from './challenges.js';

/** The facts from which an error response is built, whether as JSON or as HTML. */
interface Facts extends Pick<Problem, 'status' | 'detail' | 'errors' | 'omitted'> {
  stack?: string;
  dispatch?: readonly string[];
}

const BODY_HEADERS = [
  'accept-ranges',
  'content-digest',
  'content-disposition',
  'content-encoding',
  'content-language',
  'content-length',
  'content-location',
  'content-range',
  'content-type',
  'etag',
  'last-modified',
  'trailer',
  'transfer-encoding',
];

export function describesBody(header: string): boolean {
  return BODY_HEADERS.includes(String(header).toLowerCase());
}

/** Removes the headers that describe a body, for when that body will not be sent. */
export function clearBodyHeaders(res: ServerResponse): void {
  // Removing an absent Transfer-Encoding or Content-Length would switch off Node's own framing.
  for (const name of BODY_HEADERS) if (res.hasHeader(name)) res.removeHeader(name);
}

const CACHE_HEADER = /^(expires|surrogate-control|(.+-)?cache-control)$/;
const FORBIDS_REUSE = /\b(no-store|no-cache|private|max-age=0)(?![\w=])/i;
const ALLOWS_REUSE = /\b(max-age|s-maxage|stale-while-revalidate)=0*[1-9]/i;

/** Removes headers that allow caching, so that an error is not cached like the response that it replaces. */
export function clearFreshness(res: ServerResponse): void {
  for (const name of res.getHeaderNames()) {
    const value = CACHE_HEADER.test(name) && String(res.getHeader(name));
    if (value && (ALLOWS_REUSE.test(value) || !FORBIDS_REUSE.test(value))) res.removeHeader(name);
  }
}

export function titleOf(status: number): string {
  return STATUS_CODES[status] ?? 'Error';
}

/** Sets the status and headers of an error response, and returns its body, in JSON or HTML as the client prefers. */
export function prepareProblem(res: Response, facts: Facts, jsonByDefault: boolean, data?: object): string {
  const state = existingState(res.req);
  const options = state && answerStyle.get(state)?.problems;
  const isJson = prefersJson(res.req.headers.accept, jsonByDefault || !!options?.format);
  const title = titleOf(facts.status);
  const [type, body] = isJson
    ? asJson(res, { type: 'about:blank', title, ...withoutGaps(facts) }, data, options)
    : ['text/html', page(title, facts)];
  clearBodyHeaders(res);
  clearFreshness(res);
  res.statusCode = facts.status;
  res.statusMessage = '';
  res.vary('Accept');
  const challenge = state && facts.status === 401 && challengesOf(state);
  if (challenge && !res.hasHeader('www-authenticate')) res.setHeader('WWW-Authenticate', challenge);
  res.setHeader('X-Content-Type-Options', 'nosniff');
  res.setHeader('Content-Type', /charset=/i.test(type) ? type : `${type}; charset=utf-8`);
  return body;
}

function withoutGaps(facts: Facts): Facts {
  return Object.fromEntries(Object.entries(facts).filter(([, value]) => value !== undefined)) as Facts;
}

/** Formats a problem as JSON. If the application's `format` or `data` fails, the standard format is used instead. */
function asJson(
  { req }: Response,
  plain: Problem,
  data: object | undefined,
  options: ProblemOptions | undefined,
): [type: string, body: string] {
  try {
    // `data` goes through the JSON encoder, so that a model's hidden fields stay hidden.
    const problem = data
      ? { ...plain, ...(JSON.parse(toJsonFor(req, data)) as object), status: plain.status }
      : plain;
    const body = options?.format ? options.format(problem, existingState(req) as RequestState) : problem;
    if (body !== undefined && !isThenable(body)) return [problemTypeOf(options), toJsonFor(req, body)];
    body?.then(undefined, () => {});
    throw new PecanError(
      'PECAN_INVALID_RESULT',
      "The 'format' of 'problems' must return the body, and cannot be async.",
    );
  } catch (error) {
    report("an error's answer could not be formatted", error);
    return [PROBLEM_JSON, JSON.stringify(plain)];
  }
}

/** The details that debug mode adds to an error response: the stack trace and the router's steps. */
export type Debug = Pick<Facts, 'stack' | 'dispatch'>;

/** Sets the status and headers for `error`, and returns the body to send. */
export function prepareHttpError(
  res: Response,
  error: HttpError & { omitted?: number },
  jsonByDefault: boolean,
  debug?: Debug,
): string {
  const { status, message, problems, omitted } = error;
  const detail = (error.expose || debug) && message !== titleOf(status) ? message : undefined;
  const body = prepareProblem(
    res,
    { status, detail, errors: problems, omitted: problems && omitted, ...debug },
    jsonByDefault,
    dataToSend(error),
  );
  for (const [name, value] of Object.entries(error.headers ?? {})) res.setHeader(name, value);
  return body;
}

export function sendHttpError(
  { res }: RequestState,
  error: HttpError,
  jsonByDefault: boolean,
  debug?: Debug,
): void {
  if (error.status >= 500 && needsReport(error))
    tellListeners(`a request was answered with ${error.status}`, error);
  res.send(prepareHttpError(res, error, jsonByDefault, debug));
}

/**
 * Answers an error that is not an HTTP error, if `problems.unexpected` is set, and returns whether it did. The status
 * is 500, unless a middleware put a 4xx on its error or on the response, as passport and express-jwt do.
 */
export function sendUnexpected(
  state: RequestState,
  error: unknown,
  jsonByDefault: boolean,
  debug?: Debug,
  isMiddlewares = false,
): boolean {
  const { res } = state;
  const isOurs = answerStyle.get(state)?.problems?.unexpected && !res.headersSent;
  if (!isOurs || error instanceof Redirect || error instanceof ClientLeft || isHttpError(error)) return false;
  const { status, statusCode } = Object(error) as { status?: number; statusCode?: number };
  const refusal =
    isMiddlewares &&
    [status, statusCode, res.statusCode].find(
      (code = 0) => Number.isInteger(code) && code >= 400 && code < 500,
    );
  if (!refusal && needsReport(error)) report('a request was answered with 500', error);
  res.send(prepareProblem(res, { status: refusal || statusOfFailure(res, error), ...debug }, jsonByDefault));
  return true;
}

/** Gives 500, or 503 with `Retry-After` for a conflict. */
export function statusOfFailure(res: Response, error: unknown): number {
  if (!isBusy(error)) return 500;
  res.set(RETRY_SOON);
  return 503;
}

/** Returns what takes an error that comes after the headers: `next`, or with `problems.unexpected` a report. */
export function lateErrorHandler(state: RequestState, next: NextFunction): NextFunction {
  if (!state.res.headersSent || !answerStyle.get(state)?.problems?.unexpected) return next;
  return (error?: unknown) => {
    report('a request failed after its response had begun', error);
    // Only a closed connection tells the client that the body is incomplete.
    if (!state.res.writableEnded) state.req.socket.destroy();
  };
}

function page(title: string, { status, detail, errors, omitted, stack, dispatch }: Facts): string {
  const tag = (name: string, text?: string): string =>
    text ? `<${name}>${escapeHtml(text)}</${name}>\n` : '';
  const heading = `${status} ${title}`;
  const items = errors?.map(({ path, message, in: where }) =>
    tag('li', `${path.join('.') || where}: ${message}`),
  );
  return [
    '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n',
    tag('title', heading),
    tag('h1', heading),
    items ? `<ul>\n${items.join('')}</ul>\n` : tag('p', detail),
    tag('p', omitted ? `and ${omitted} more` : undefined),
    tag('pre', dispatch?.join('\n')),
    tag('pre', stack),
    '</html>\n',
  ].join('');
}
