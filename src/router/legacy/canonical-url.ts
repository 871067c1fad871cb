// Works out the canonical URL of an alias. The router accepts both, but Express and proxies match only what was sent.
import { withCapitalEscapes, withoutLastSlash } from '../../request/url.js';
import type { Match, PendingLookup, WrongVerb } from '../match/outcome.js';
import { encodeSegment, isPlaceholder, type Pattern } from '../tree/pattern.js';
import { LegacySearch } from './legacy-search.js';

/** How the path that was matched should have been written. Paths are below the mount path. */
export interface CanonicalPaths {
  canonical: string[];
  /** Whether it differs only in what an ordinary Express route also accepts: escapes in ids, or a trailing slash. */
  isNearlyCanonical: boolean;
}

export function canonicalPathsOf(
  path: string,
  search: LegacySearch,
  point: Match | WrongVerb | PendingLookup,
): CanonicalPaths {
  const isRewritten = point.branch.ancestors.some(({ edge }) => edge?.rewrites);
  const extension = search.hasCutExtension ? path.slice(path.lastIndexOf('.')) : '';
  const sent = search.split(path.slice(0, path.length - extension.length)).map(encodeSegment);
  const isSent = (canonical: string): boolean =>
    withoutLastSlash(canonical) === withoutLastSlash(`/${sent.join('/')}${extension}`);

  if (point.kind === 'pending') {
    // Only the part that has been matched so far can be made canonical.
    const rest = point.segments.map((segment) => `/${encodeSegment(segment)}`).join('');
    const isOurs = !isRewritten && (rest !== '' || !extension);
    return {
      canonical: isOurs ? [point.branch.pattern.pathTo(point) + rest + extension] : [],
      isNearlyCanonical: true,
    };
  }

  const { route, branch } = point;
  const canonical = route.pattern.pathTo(point);
  const tidy =
    sent
      .filter(Boolean)
      .map((segment) => `/${segment}`)
      .join('') + (canonical.endsWith('/') ? '/' : '');
  if (isRewritten && route.branch === branch) return { canonical: [tidy], isNearlyCanonical: isSent(tidy) };
  // The `when` handlers of an index take their ids with or without its name.
  const isIndexHandler = route.entry.segment === 'index' && route.endpoint !== route.entry.endpoint;
  const isShortForm = isIndexHandler && !branch.skipsIds && !sent.includes('index');
  return {
    canonical: [...new Set([canonical, tidy])],
    isNearlyCanonical: isSent(isShortForm ? tidy : canonical),
  };
}

/** Removes needless escapes from the names in `path`, so that `/%61dmin` becomes `/admin`. Ids stay as they came. */
export function unescapeNames(path: string, pattern: Pattern): string {
  const names = new Set(['index', ...pattern.segments.filter((segment) => !isPlaceholder(segment))]);
  return path.replace(/[^/]+/g, (segment) => {
    const unescaped = segment.replace(/%[\da-f]{2}/gi, (escape) => {
      const character = String.fromCharCode(parseInt(escape.slice(1), 16));
      return encodeSegment(character) === character ? character : escape;
    });
    const name = withCapitalEscapes(unescaped);
    return names.has(name) || names.has(name.replace(/\.[^.]*$/, '')) ? unescaped : segment;
  });
}

/**
 * Undoes a rewrite for the canonical path. If the app rewrote `/en/admin.json` (`outer`) to `/admin.json` (`inner`),
 * whose `canonical` is `/admin/`, this returns `/en/admin/`. It returns nothing if the rewritten start is not
 * canonical.
 */
export function canonicalBeforeRewrite(outer: string, inner: string, canonical: string): string | undefined {
  let shared = 0;
  while (shared < inner.length && inner.at(-shared - 1) === outer.at(-shared - 1)) shared++;
  const prefix = inner.slice(0, inner.length - shared);
  return canonical.startsWith(prefix)
    ? outer.slice(0, outer.length - shared) + canonical.slice(prefix.length)
    : undefined;
}
