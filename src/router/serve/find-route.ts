// From a request's URL to an outcome: first without its extension, if it has one, and then whole.
import { isHttpError, Redirect } from '../../core/http-errors.js';
import type { Steps } from '../../core/steps.js';
import { essenceOf, hasBody } from '../../request/media-types.js';
import { pathOf } from '../../request/url.js';
import { extensionOf, takesExtension } from '../match/extension.js';
import { matchSegments } from '../match/match-controller.js';
import { noMatch, type Outcome } from '../match/outcome.js';
import { Search } from '../match/search.js';
import { answerQuestions } from './answer-questions.js';
import type { Exchange } from './exchange.js';
import { isRespelt, meetHostGuards } from './host/meet-host-guards.js';
import { passGuards } from './pass-guards.js';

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
  if (guards.length > 0) yield* passGuards(exchange, guards, outcome);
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
