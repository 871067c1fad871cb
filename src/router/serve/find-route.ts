// From a request's URL to an outcome: first without its extension, if it has one, and then whole.
import { isHttpError, Redirect } from '../../core/http-errors.js';
import { settle, type Steps } from '../../core/steps.js';
import { essenceOf, hasBody, isBodyUnread } from '../../request/media-types.js';
import { pathOf } from '../../request/url.js';
import { extensionOf, takesExtension } from '../match/extension.js';
import { matchSegments } from '../match/match-controller.js';
import { noMatch, type Outcome, type Question } from '../match/outcome.js';
import { Search } from '../match/search.js';
import type { Endpoint } from '../tree/endpoint.js';
import { functionOf } from '../tree/node.js';
import type { Exchange } from './exchange.js';
import { isRespelt, meetHostGuards } from './host-guards.js';
import { passGuards } from './pass-guards.js';
import { PeekedBody } from './peeked-body.js';

/** Every guard on the way has passed by the time this returns. */
export function* findRoute(exchange: Exchange): Steps<Outcome> {
  const { settings, state } = exchange;
  const path = pathOf(state.req.url);
  if (!path.startsWith('/'))
    return noMatch('unmatched', { branch: settings.tree.root, values: [], taken: [] });

  const extension = settings.extensions && extensionOf(path);
  const byExtension = extension && (yield* findWithoutExtension(exchange, path, extension));
  if (byExtension) return byExtension;

  const isCanonical =
    !settings.forceCanonical || exchange.forwards > 0 || state.isSubrequest || endsInSlash(exchange, path);
  const search = beginSearch(exchange, isCanonical);
  const progress = matchSegments(
    settings.tree,
    search,
    path === '/' && !isCanonical ? [] : search.split(path),
  );
  const outcome =
    progress.kind === 'question' ? yield* answerQuestions(exchange, search, progress) : progress;
  yield* admit(exchange, search, outcome);
  return outcome;
}

function* admit(exchange: Exchange, search: Search, outcome: Outcome): Steps<void> {
  const guards = search.guardsAt(outcome);
  // What goes on to the rest of the app must not be given a name by us.
  if (outcome.kind !== 'unmatched' || guards.length > 0) exchange.reach(outcome);
  if (outcome.kind === 'match' && isRespelt(exchange, outcome))
    yield* meetHostGuards(exchange, search, outcome);
  if (guards.length > 0) yield* passGuards(exchange, guards);
  if (outcome.kind === 'match') search.refuseMalformed(outcome.values);
}

function beginSearch({ state, steps }: Exchange, isCanonical: boolean): Search {
  const { method, url, headers } = state.req;
  const bodyType = hasBody(state.req) ? essenceOf(headers['content-type']) : undefined;
  return new Search({
    verb: method,
    isCanonical,
    bodyType,
    source: url.includes('?') ? state : undefined,
    steps,
  });
}

/** Under a mount, `/sub` and `/sub/` both arrive as `/`. Only the original URL tells them apart. */
function endsInSlash({ state: { req } }: Exchange, path: string): boolean {
  return (
    (path.endsWith('/') && (path !== '/' || req.baseUrl === '')) || pathOf(req.originalUrl).endsWith('/')
  );
}

function* findWithoutExtension(
  exchange: Exchange,
  path: string,
  extension: string,
): Steps<Outcome | undefined> {
  const { settings, state, steps } = exchange;
  const dot = path.lastIndexOf('.');
  const search = beginSearch(exchange, true);
  const segments = search.split(path.slice(0, dot));
  search.cut = { extension, whole: `${segments.at(-1)}${path.slice(dot)}` };
  steps?.push(`trying without the extension .${extension}`);

  let outcome;
  try {
    outcome = yield* answerQuestions(exchange, search, matchSegments(settings.tree, search, segments));
  } catch (error) {
    // `_lookup` may not know 'a@example' and yet know 'a@example.com'.
    // A middleware's refusal stands, since a limiter among them would count twice.
    if (exchange.isInMiddleware || !(isHttpError(error) || error instanceof Redirect)) throw error;
  }
  if (!outcome || !takesExtension(outcome, extension, settings.extensions === 'negotiated')) {
    steps?.push(`nothing there takes .${extension}, so the segment stays whole`);
    exchange.branch = undefined;
    return undefined;
  }
  state.extension = `.${extension}`;
  yield* admit(exchange, search, outcome);
  return outcome;
}

function* answerQuestions(exchange: Exchange, search: Search, first: Outcome | Question): Steps<Outcome> {
  let progress = first;
  while (progress.kind === 'question') {
    const { asker } = progress;
    const answer = asker
      ? yield* callAsker(exchange, search, progress, asker)
      : yield* fieldsOfBody(exchange);
    progress = progress.resume(answer) as Outcome | Question;
  }
  return progress;
}

/** Runs `_lookup` or `_route`, behind the guards on the way to it. */
function* callAsker(exchange: Exchange, search: Search, question: Question, asker: Endpoint): Steps<unknown> {
  const { branch, segments } = question;
  const isRoute = asker.name === '_route';
  exchange.reach(question);
  if (isRespelt(exchange, question)) yield* meetHostGuards(exchange, search, question);
  yield* passGuards(exchange, search.guardsAt(question));
  if (!isRoute) search.refuseMalformed(segments);
  exchange.branch = branch;
  const answer = yield* settle(
    functionOf(branch.node, asker).apply(branch.node.controller, isRoute ? [[...segments]] : [...segments]),
  );
  search.steps?.push(`${asker.label} returned ${answer ? 'a target' : 'nothing'}`);
  return answer;
}

/** It comes before the guards, since they must know the method that the body picks. */
function* fieldsOfBody(exchange: Exchange): Steps<unknown> {
  const { settings, state } = exchange;
  if (!isBodyUnread(state.req)) return state.req.body;
  return (exchange.peeked ??= yield* PeekedBody.of(state, settings.body)).fields;
}
