import { STATUS_CODES, type ServerResponse } from 'node:http';
import escapeHtml from 'escape-html';
import type { Response } from 'express';
import type { HttpError } from '../core/http-errors.js';
import { tellListeners } from '../core/report.js';
import type { InputProblem } from '../core/schema.js';
import { prefersJson } from '../request/accept.js';
import type { RequestState } from '../request/context.js';

/** An error answer, in the terms of RFC 9457. */
export interface Problem {
  status: number;
  detail?: string;
  errors?: readonly InputProblem[];
  /** How many more there are than `errors` lists. */
  omitted?: number;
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

/** Drops what described a body that will not be sent. */
export function clearBodyHeaders(res: ServerResponse): void {
  // Removing an absent Transfer-Encoding or Content-Length would switch off Node's own framing.
  for (const name of BODY_HEADERS) if (res.hasHeader(name)) res.removeHeader(name);
}

const CACHE_HEADER = /^(expires|surrogate-control|(.+-)?cache-control)$/;
const FORBIDS_REUSE = /\b(no-store|no-cache|private|max-age=0)(?![\w=])/i;
const ALLOWS_REUSE = /\b(max-age|s-maxage|stale-while-revalidate)=0*[1-9]/i;

/** An error must not be kept for as long as the answer that it replaces. What forbids caching stays. */
export function clearFreshness(res: ServerResponse): void {
  for (const name of res.getHeaderNames()) {
    const value = CACHE_HEADER.test(name) && String(res.getHeader(name));
    if (value && (ALLOWS_REUSE.test(value) || !FORBIDS_REUSE.test(value))) res.removeHeader(name);
  }
}

export function titleOf(status: number): string {
  return STATUS_CODES[status] ?? 'Error';
}

/** Sets the head for `problem` and returns its body. */
export function prepareProblem(res: Response, problem: Problem, jsonByDefault: boolean): string {
  const json = prefersJson(res.req.headers.accept, jsonByDefault);
  const title = titleOf(problem.status);
  clearBodyHeaders(res);
  clearFreshness(res);
  res.statusCode = problem.status;
  res.statusMessage = '';
  res.vary('Accept');
  res.setHeader('X-Content-Type-Options', 'nosniff');
  res.setHeader('Content-Type', `${json ? 'application/problem+json' : 'text/html'}; charset=utf-8`);
  return json ? JSON.stringify({ type: 'about:blank', title, ...problem }) : page(title, problem);
}

type Debug = Pick<Problem, 'stack' | 'dispatch'>;

/** Sets the head for `error` and returns its body. */
export function prepareHttpError(
  res: Response,
  error: HttpError & { problems?: InputProblem[]; omitted?: number },
  jsonByDefault: boolean,
  debug?: Debug,
): string {
  const { status, message, problems, omitted } = error;
  const detail = (error.expose || debug) && message !== titleOf(status) ? message : undefined;
  const body = prepareProblem(
    res,
    { status, detail, errors: problems, omitted: problems && omitted, ...debug },
    jsonByDefault,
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
  if (error.status >= 500) tellListeners(`a request was answered with ${error.status}`, error);
  res.send(prepareHttpError(res, error, jsonByDefault, debug));
}

function page(title: string, { status, detail, errors, omitted, stack, dispatch }: Problem): string {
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
