import { METHODS } from 'node:http';
import express, { type RequestHandler } from 'express';
import type { Config } from '../app/config-types.js';
import { publishConfig } from '../app/config.js';
import { routerOptionsOf } from '../app/make-app.js';
import { isHttpError, PassOn, Redirect } from '../core/http-errors.js';
import { toPromise, type Steps } from '../core/steps.js';
import { markAsRouter } from '../express/find-mount.js';
import { stateOf, storage } from '../request/context.js';
import { titleOf } from '../response/problem.js';
import { readSettings } from '../router/options.js';
import { admit } from '../router/serve/admit.js';
import { isLeftToHost, isUnwantedPreflight } from '../router/serve/answer-without-method.js';
import { Exchange } from '../router/serve/exchange.js';
import { findRoute } from '../router/serve/find-route.js';
import { pickOffer } from '../router/serve/negotiate.js';
import { connect } from './client.js';
import { failure, oneLine } from './output.js';

/** Routes the request as the router would, guards included, but describes the outcome instead of calling the method. */
function* dispatchOnly(exchange: Exchange): Steps<string> {
  const { settings, state } = exchange;
  const hookRun = exchange.attachHooks(settings.hooks);
  if (hookRun && (yield* hookRun.onRoute())) return 'Stopped: an onRoute hook answered.';
  const { outcome, search } = yield* findRoute(exchange);
  yield* admit(exchange, outcome, search) ?? [];
  switch (outcome.kind) {
    case 'match':
      if (isUnwantedPreflight(state.req, outcome.route))
        return `Answered: a preflight gets a 204, since ${outcome.route.endpoint.label} does not list OPTIONS.`;
      if (outcome.route.endpoint.expressHandlers)
        return `Match: ${outcome.route.endpoint.label} would run its Express handlers. Its route is ${state.route.pattern}.`;
      return `Match: ${outcome.route.endpoint.label}(${outcome.values.map((value) => JSON.stringify(value) ?? 'undefined').join(', ')}) would answer in ${pickOffer(state, outcome.route.endpoint, false).type}. Its route is ${state.route.pattern}.`;
    case 'missing slash':
      return 'Redirect: an index needs its trailing slash.';
    case 'wrong verb':
      if (isLeftToHost(exchange, outcome))
        return `Passed on to the rest of the app: here this URL allows only ${outcome.allow.join(', ')}.`;
      return `${state.req.method === 'OPTIONS' ? 'Answered' : 'Stopped with 405'}: this URL allows ${outcome.allow.join(', ')}.`;
    case 'unmatched':
      return 'No match: the request goes on to the rest of the app, and is a 404 if nothing takes it.';
  }
}

function describeStop(error: unknown): string {
  if (error instanceof PassOn) return 'Passed on by a middleware to the rest of the app.';
  if (error instanceof Redirect) return `Stopped by a redirect to ${error.location}.`;
  if (!isHttpError(error)) return `Stopped by an error: ${oneLine(error)}`;
  return `Stopped with ${error.status} ${titleOf(error.status)}${error.message === titleOf(error.status) ? '.' : `: ${error.message}`}`;
}

export async function explain(
  config: Config,
  { header = [] }: { header?: string[] },
  [typed = '', path = '']: string[],
): Promise<void> {
  const method = typed.toUpperCase();
  if (!METHODS.includes(method)) throw failure(`'${typed}' is not an HTTP method. Try: pecan explain GET /`);
  const headers = header.map((line) => /^([\w-]+):\s*(.*)$/.exec(line)?.slice(1) ?? []);
  if (headers.some((pair) => pair.length === 0)) throw failure("Write a header as 'Name: value'.");
  const settings = readSettings(config.app.root, { ...routerOptionsOf(config), debug: true });

  // A bare app is used, because the routes that `setupApp` adds could act on the request.
  const app = express();
  let exchange: Exchange | undefined;
  // The verdict stays unset if a middleware answers the request and never calls `next`.
  let verdict: string | undefined;
  const middleware: RequestHandler = (req, res, next) => {
    exchange = new Exchange(settings, stateOf(req, res), next);
    exchange.state.beginWork();
    void storage
      .run(exchange.state, toPromise, dispatchOnly(exchange))
      .catch(describeStop)
      .then((text) => {
        verdict = text;
        exchange?.state.endWork();
        // The status is a 4xx, so that any transaction that a hook began is rolled back.
        if (!res.headersSent) res.status(400).end();
      });
  };
  app.use(markAsRouter(middleware, settings.tag));
  publishConfig(config, app);
  const send = await connect(app);
  const { status } = await send(
    method,
    path,
    undefined,
    Object.fromEntries(headers) as Record<string, string>,
  );
  const steps = (exchange?.trace ?? []).map((step, index) => `  ${index + 1}. ${oneLine(step)}`);
  verdict ??= `Stopped: a hook or a middleware answered with ${status} ${titleOf(status)}.`;
  console.log([`${method} ${path}`, ...steps, oneLine(verdict)].join('\n'));
}
