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
  const { cache, legacy } = exchange.settings;
  const { url, method } = exchange.state.req;
  const path = pathOf(url);
  if (!isCacheable(exchange, path) || legacy?.hasExtension(path)) return undefined;
  // Only aliases make a route depend on the query or the body.
  const outcome = cache.find(path, legacy ? factsOf(exchange) : { verb: method, needsSlash: false });
  return outcome && { outcome };
}

/** Matches the request's URL, and calls any `_lookup` and `_route` on its path. */
export function* findRoute(exchange: Exchange): Steps<Found> {
  const { tree, cache, legacy } = exchange.settings;
  const { req } = exchange.state;
  // Express reads a few odd URLs otherwise than they are written. A strict router must see what the host's guards saw.
  const path = legacy || isReadAsWritten(req.url) ? pathOf(req.url) : req.path;
  const unmatched = (): Found => ({
    outcome: noMatch('unmatched', { branch: tree.root, values: [], taken: [] }, []),
  });
  // `OPTIONS *` has no path.
  if (!path.startsWith('/')) return unmatched();

  const byExtension = legacy?.hasExtension(path) && (yield* legacy.findByExtension(exchange, path));
  if (byExtension) return byExtension;

  const needsSlash = isSlashMissing(exchange, path);
  const facts = factsOf(exchange, needsSlash);
  const search =
    legacy?.newSearch(facts) ??
    new Search({ ...facts, isCaseSensitive: req.app?.enabled('case sensitive routing') });
  const first = matchSegments(tree, search, path === '/' && needsSlash ? [] : search.split(path));
  if (first.kind === 'match' && isCacheable(exchange, path)) cache.remember(first, path, search);
  const outcome = yield* resolveLookups(exchange, search, first);
  return !legacy && hasRefusedSlash(exchange, outcome, path) ? unmatched() : { outcome, search };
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
 * The cache skips the search for aliases, so the host's middlewares must have seen the same URL as the router. Under
 * `strict` that matters only for `/`, which may lack its slash under a mount. With `debug`, each step is to be shown.
 */
function isCacheable({ settings, state, trace }: Exchange, path: string): boolean {
  if (trace) return false;
  if (!settings.legacy && path !== '/') return true;
  const { originalUrl, baseUrl, url } = state.req;
  return isReadAsWritten(originalUrl) && originalUrl === baseUrl + url;
}

/** Whether an `index` at this path would have to redirect. The application's own requests are never redirected. */
function isSlashMissing({ settings, state, forwards }: Exchange, path: string): boolean {
  const { baseUrl, originalUrl } = state.req;
  if (!settings.forceCanonical || forwards > 0 || state.isSubrequest) return false;
  // Under a mount, `/sub` and `/sub/` both arrive as `/`. Only the original URL tells them apart.
  const hasSlash = path.endsWith('/') && (path !== '/' || baseUrl === '');
  return !hasSlash && !pathOf(originalUrl).endsWith('/');
}
