import type { Steps } from '../../core/steps.js';
import { essenceOf, hasBody } from '../../request/media-types.js';
import { isReadAsWritten, pathOf } from '../../request/url.js';
import { matchSegments } from '../match/match-controller.js';
import { noMatch, type Outcome } from '../match/outcome.js';
import { Search, type RequestFacts } from '../match/search.js';
import { Exchange } from './exchange.js';
import { resolveLookups } from './resolve-lookups.js';

/** What a URL leads to. */
export interface Found {
  outcome: Outcome;
  /** The search that found it. It is absent when the cache had the answer. */
  search?: Search;
}

/** The route of a canonical URL, if one of its shape has been matched before. */
export function findCached(exchange: Exchange): Found | undefined {
  const { cache, aliases } = exchange.settings;
  const path = pathOf(exchange.state.req.url);
  const outcome =
    isCacheable(exchange) && !aliases?.hasExtension(path) && cache.find(path, factsOf(exchange));
  return outcome ? { outcome } : undefined;
}

/** Matches the request's URL, and calls any `_lookup` and `_route` on its path. */
export function* findRoute(exchange: Exchange): Steps<Found> {
  const { tree, cache, aliases } = exchange.settings;
  const { req } = exchange.state;
  // Express reads a few odd URLs otherwise than they are written. A strict router must see what the host's guards saw.
  const path = aliases || isReadAsWritten(req.url) ? pathOf(req.url) : req.path;
  const unmatched = (): Found => ({
    outcome: noMatch('unmatched', { branch: tree.root, values: [], taken: [] }, []),
  });
  // `OPTIONS *` has no path.
  if (!path.startsWith('/')) return unmatched();

  const byExtension = aliases?.hasExtension(path) && (yield* aliases.findByExtension(exchange, path));
  if (byExtension) return byExtension;

  const needsSlash = isSlashMissing(exchange, path);
  const facts = factsOf(exchange, needsSlash);
  const search = aliases?.newSearch(facts) ?? new Search(facts);
  const first = matchSegments(tree, search, path === '/' && needsSlash ? [] : search.split(path));
  if (first.kind === 'match' && isCacheable(exchange)) cache.remember(first, path, search);
  const outcome = yield* resolveLookups(exchange, search, first);
  return !aliases && hasRefusedSlash(exchange, outcome, path) ? unmatched() : { outcome, search };
}

/** With Express's `strict routing`, the host's guard on `/books` does not meet `/books/`, so neither may a strict router. */
function hasRefusedSlash({ state: { req }, forwards }: Exchange, { route }: Outcome, path: string): boolean {
  if (!route?.isExact || forwards > 0 || !req.app?.enabled('strict routing')) return false;
  const last = route.pattern.segments.at(-1);
  return (
    path !== '/' &&
    path.endsWith('/') !== (last === '') &&
    !(typeof last === 'object' && last.isList && !last.after)
  );
}

export function factsOf({ state, trace }: Exchange, needsSlash = false): RequestFacts {
  const { method, url, headers } = state.req;
  const bodyType = hasBody(state.req) ? essenceOf(headers['content-type']) : undefined;
  return { verb: method, needsSlash, bodyType, source: url.includes('?') ? state : undefined, trace };
}

/**
 * The cache is used only if the host's middlewares saw the same URL as the router, and `debug` is not recording steps.
 */
function isCacheable({ state: { req }, trace }: Exchange): boolean {
  const { originalUrl, baseUrl, url } = req;
  return !trace && isReadAsWritten(originalUrl) && originalUrl === baseUrl + url;
}

/** Whether an `index` at this path would have to redirect. The application's own requests are never redirected. */
function isSlashMissing({ settings, state, forwards }: Exchange, path: string): boolean {
  const { baseUrl, originalUrl } = state.req;
  if (!settings.forceCanonical || forwards > 0 || state.isSubrequest) return false;
  // Under a mount, `/sub` and `/sub/` both arrive as `/`. Only the original URL tells them apart.
  const hasSlash = path.endsWith('/') && (path !== '/' || baseUrl === '');
  return !hasSlash && !pathOf(originalUrl).endsWith('/');
}
