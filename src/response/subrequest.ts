import { IncomingMessage, ServerResponse, type OutgoingHttpHeaders } from 'node:http';
import type { Application, NextFunction, Request, Response } from 'express';
import { belongTo, type Handler } from '../express/layers.js';
import { parseQueryAsApp, setErrorTarget } from '../express/requests.js';
import { callMiddleware } from '../request/call-middleware.js';
import { stateOf, storage, type OriginalRequest, type RequestState } from '../request/context.js';
import { searchOf } from '../request/url.js';
import { acknowledge } from './buffered-calls.js';
import { applyWriteHead } from './status-and-headers.js';

/** The complete response to a subrequest, as `fetchPage` captured it. */
export interface Page {
  status: number;
  headers: OutgoingHttpHeaders;
  body: Buffer;
  /** The error that the page's own code threw, if any, even when an error handler then answered. */
  error: unknown;
}

const TIMEOUT_SECONDS = 10;
const MAX_BYTES = 16 * 1024 * 1024;

/** These headers are not copied: they describe the first request's body, or could make the page partial or empty. */
const DROPPED_HEADERS = /^(content-|if-|range$|transfer-encoding$|expect$|upgrade$|x-http-method-override$)/;

/** These properties are not copied: they are Express's routing state and the first request's input. */
const DROPPED_PROPERTIES = /^(_|(baseUrl|originalUrl|params|query|route|next|res|body)$)/;

/** The app or handler that serves a subrequest, and the URL at which it is mounted. */
export interface PageSource {
  app: Application;
  /** The URL that leads to `app` in this request. */
  baseUrl: string;
  /** If set, this handler serves the page instead of the app's middlewares and routes. */
  handler: Handler | undefined;
}

/**
 * GETs `path` with a request and response of its own. The first pair cannot be used again:
 * wrappers such as `compression` ignore a response after its first `end`.
 */
export function fetchPage(
  source: PageSource,
  path: string,
  from: RequestState,
  original: OriginalRequest,
): Promise<Page> {
  const req = pageRequest(from.req, path, source.baseUrl);
  const res = new ServerResponse(req) as Response;
  res.locals = Object.assign(Object.create(null) as object, from.res.locals);
  const state = stateOf(req, res);
  state.original = original;
  state.errors = from.errors;
  state.isSubrequest = true;

  let timer: NodeJS.Timeout;
  return new Promise<Page>((resolve, reject) => {
    timer = setTimeout(
      () => reject(new Error(`no answer within ${TIMEOUT_SECONDS} s`)),
      TIMEOUT_SECONDS * 1000,
    );
    capture(res, reject, (body) =>
      resolve({ status: res.statusCode, headers: res.getHeaders(), body, error: state.error }),
    );
    const unanswered = (error?: unknown): void => {
      reject(error ?? new Error('nothing serves that path'));
      // Ending it lets the page's own hooks finish, and its transaction with them.
      if (!res.headersSent) res.statusCode = error ? 500 : 404;
      res.end();
    };
    storage.run(state, serve, source, req, res, unanswered);
  }).finally(() => {
    clearTimeout(timer);
    res.emit('finish');
    res.emit('close');
  });
}

function serve({ app, handler }: PageSource, req: Request, res: Response, next: NextFunction): void {
  if (!handler) return void app(req, res, next);
  const { url } = req;
  belongTo(app, req, res);
  Object.assign(req, { res, params: {} });
  setErrorTarget(req, next);
  // Express 4 parses the query in a middleware of the app, which is skipped here.
  if (!('query' in req)) Object.assign(req, { query: parseQueryAsApp(req, searchOf(url).slice(1)) ?? {} });
  callMiddleware(req, (passOn) => handler(req, res, passOn), { onNext: (signal) => next(signal) });
}

function pageRequest(from: Request, path: string, baseUrl: string): Request {
  const req = new IncomingMessage(from.socket) as Request;
  // The properties that middlewares added, such as `user` and `session`, apply to the page too.
  const learnt = Object.entries(from).filter(([name]) => !(name in req) && !DROPPED_PROPERTIES.test(name));
  const headers = Object.entries(from.headers).filter(([name]) => !DROPPED_HEADERS.test(name));
  Object.assign(req, Object.fromEntries(learnt), {
    method: 'GET',
    url: path,
    baseUrl,
    originalUrl: baseUrl + path,
    headers: { ...Object.fromEntries(headers), accept: 'text/html, */*;q=0.8' },
    httpVersion: from.httpVersion,
    httpVersionMajor: from.httpVersionMajor,
    httpVersionMinor: from.httpVersionMinor,
    complete: true,
  });
  req.push(null);
  return req;
}

function capture(res: ServerResponse, fail: (error: Error) => void, done: (body: Buffer) => void): void {
  const chunks: Uint8Array[] = [];
  let size = 0;
  const write = (...args: unknown[]): boolean => {
    const [chunk, encoding] = args;
    if (!res.headersSent) res.writeHead(res.statusCode);
    const bytes =
      typeof chunk === 'string'
        ? Buffer.from(chunk, typeof encoding === 'string' ? (encoding as BufferEncoding) : 'utf8')
        : chunk;
    if (bytes instanceof Uint8Array && (size += bytes.length) <= MAX_BYTES) chunks.push(bytes);
    if (size > MAX_BYTES) fail(new Error(`it is larger than ${MAX_BYTES} bytes`));
    acknowledge(args);
    return size <= MAX_BYTES;
  };
  Object.assign(res, {
    write,
    writeHead(...args: unknown[]) {
      applyWriteHead(res, args);
      return ServerResponse.prototype.writeHead.call(res, res.statusCode);
    },
    end(...args: unknown[]) {
      write(...args);
      done(Buffer.concat(chunks));
      return ServerResponse.prototype.end.call(res, undefined, 'utf8');
    },
  });
}
