// From a request's URL to an outcome: first without its extension, if it has one, and then whole.
import type { Steps } from '../../core/steps.js';
import { essenceOf, hasBody } from '../../request/media-types.js';
import { isReadAsWritten, pathOf } from '../../request/url.js';
import { extensionOf, takesExtension } from '../aliases/extension.js';
import { matchSegments } from '../match/match-controller.js';
import { noMatch, type Match, type Outcome } from '../match/outcome.js';
import { Search, type RequestFacts } from '../match/search.js';
import type { Exchange } from './exchange.js';
import { resolveLookups } from './resolve-lookups.js';

export interface Found {
  outcome: Outcome;
  /** The attempt that led to it. */
  search: Search;
}

export function* findRoute(exchange: Exchange): Steps<Found> {
  const { settings, state } = exchange;
  const path = pathOf(state.req.url);
  if (!path.startsWith('/')) {
    const outcome = noMatch('unmatched', { branch: settings.tree.root, values: [], taken: [] }, []);
    return { outcome, search: beginSearch(exchange, true) };
  }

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
  const outcome = progress.kind === 'pending' ? yield* resolveLookups(exchange, search, progress) : progress;
  if (progress.kind === 'match' && !search.abandoned && isAsSent(exchange))
    settings.prepared.learn(progress, path, search.request);
  return { outcome, search };
}

function factsOf({ state, steps }: Exchange, isCanonical: boolean): RequestFacts {
  const { method, url, headers } = state.req;
  const bodyType = hasBody(state.req) ? essenceOf(headers['content-type']) : undefined;
  return { verb: method, isCanonical, bodyType, source: url.includes('?') ? state : undefined, steps };
}

function beginSearch(exchange: Exchange, isCanonical: boolean): Search {
  return new Search(factsOf(exchange, isCanonical));
}

/** Whether the host's layers have seen the very URL that the router does. */
function isAsSent({ state: { req }, steps }: Exchange): boolean {
  const { originalUrl, baseUrl, url } = req;
  return (
    !steps &&
    isReadAsWritten(originalUrl) &&
    (baseUrl === '' ? originalUrl === url : originalUrl === baseUrl + url)
  );
}

/** The route of an ordinary request, if one of its shape has been served before. */
export function findPrepared(exchange: Exchange): Match | undefined {
  return isAsSent(exchange)
    ? exchange.settings.prepared.find(pathOf(exchange.state.req.url), factsOf(exchange, true))
    : undefined;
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
): Steps<Found | undefined> {
  const { settings, state, steps } = exchange;
  const dot = path.lastIndexOf('.');
  const search = beginSearch(exchange, true);
  const segments = search.split(path.slice(0, dot));
  search.cut = { extension, whole: `${segments.at(-1)}${path.slice(dot)}` };
  steps?.push(`trying without the extension .${extension}`);

  const outcome = yield* resolveLookups(exchange, search, matchSegments(settings.tree, search, segments));
  if (!takesExtension(outcome, extension, settings.extensions === 'negotiated')) {
    steps?.push(`nothing there takes .${extension}, so the segment stays whole`);
    exchange.branch = undefined;
    return undefined;
  }
  state.extension = `.${extension}`;
  return { outcome, search };
}
