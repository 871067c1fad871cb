import type { Branch } from '../tree/branch.js';
import type { Endpoint } from '../tree/endpoint.js';
import type { Guard } from '../tree/guards.js';
import type { PathIds } from '../tree/pattern.js';
import type { Route } from '../tree/route.js';
import type { Search } from './search.js';

/** Says how far a URL has been matched: to this branch, with these ids. */
export interface Position extends PathIds {
  branch: Branch;
}

/** Where matching stopped, and what must pass before anything is done there. */
export interface MatchPoint extends Position {
  guards: readonly Guard[];
  route?: Route;
}

/** The URL and the HTTP method lead to an exposed method. */
export interface Match extends MatchPoint {
  kind: 'match';
  route: Route;
  /** The HTTP method, after `_method`. */
  verb: string;
}

/** The URL exists, but not for this HTTP method. `route` is the URL's first route, and `allow` is for the 405. */
export interface WrongVerb extends MatchPoint {
  kind: 'wrong verb';
  route: Route;
  verb: string;
  allow: string[];
  endpoints: Endpoint[];
}

/** An `index` was named without its trailing slash, or nothing matches and nothing else may be tried. */
export interface NoMatch extends MatchPoint {
  kind: 'missing slash' | 'unmatched';
}

/** The final result of matching a URL. */
export type Outcome = Match | WrongVerb | NoMatch;

/**
 * A pause in matching, which itself runs no application code and reads no body. The caller gets what is needed, and
 * passes it to `resume`.
 */
export interface PendingLookup extends MatchPoint {
  kind: 'pending';
  /** The `_lookup` or `_route` to call. If it is absent, matching needs the body's fields. */
  resolver?: Endpoint;
  segments: readonly string[];
  resume(answer: unknown): Progress;
}

/** The result of one step of matching. `undefined` means that nothing was found here, and the parent may go on. */
export type Progress = Outcome | PendingLookup | undefined;

/** Goes on matching in a child, with the segments that are left. */
export type Enter = (search: Search, child: Position, segments: readonly string[]) => Progress;

/** Calls `next` with the result of `progress`, after any pending lookups in it have been resolved. */
export function andThen(progress: Progress, next: (found: Outcome | undefined) => Progress): Progress {
  if (progress?.kind !== 'pending') return next(progress);
  return { ...progress, resume: (answer) => andThen(progress.resume(answer), next) };
}

/** Ends matching at `position` without a method. The `guards` must still pass. */
export function noMatch(kind: NoMatch['kind'], position: Position, guards = position.branch.guards): NoMatch {
  return { ...position, kind, guards };
}

/**
 * Tries each item in turn, until one leads to a method. If none does, the URL may still exist for other HTTP methods,
 * and then the result is a wrong verb that allows all of those.
 */
export function tryInTurn<Item>(
  items: readonly Item[],
  attempt: (item: Item) => Progress,
  start = 0,
  miss?: Outcome,
): Progress {
  for (let at = start; at < items.length; at++) {
    const progress = attempt(items[at] as Item);
    if (progress?.kind === 'pending')
      return andThen(progress, (found) =>
        isFinal(found) ? found : tryInTurn(items, attempt, at + 1, betterMiss(miss, found)),
      );
    if (isFinal(progress)) return progress;
    miss = betterMiss(miss, progress);
  }
  return miss;
}

function isFinal(found: Outcome | undefined): boolean {
  return found?.kind === 'match' || found?.kind === 'missing slash';
}

function betterMiss(first: Outcome | undefined, second: Outcome | undefined): Outcome | undefined {
  if (second?.kind !== 'wrong verb') return first ?? second;
  if (first?.kind !== 'wrong verb') return second;
  const allow = withImplied([...first.allow, ...second.allow].filter((verb) => verb !== 'OPTIONS'));
  return { ...first, allow, endpoints: [...first.endpoints, ...second.endpoints] };
}

/** Completes a list of HTTP methods for `Allow`: GET implies HEAD, and OPTIONS is always allowed. */
export function withImplied(verbs: string[]): string[] {
  return [...new Set([...verbs.flatMap((verb) => (verb === 'GET' ? ['GET', 'HEAD'] : verb)), 'OPTIONS'])];
}
