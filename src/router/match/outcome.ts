import type { Branch } from '../tree/branch.js';
import type { Endpoint } from '../tree/endpoint.js';
import type { Guard } from '../tree/guards.js';
import type { PathIds } from '../tree/pattern.js';
import type { Route } from '../tree/route.js';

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

/** Calls `next` with the result of `progress`, after any pending lookups in it have been resolved. */
export function andThen(progress: Progress, next: (found: Outcome | undefined) => Progress): Progress {
  if (progress?.kind !== 'pending') return next(progress);
  return { ...progress, resume: (answer) => andThen(progress.resume(answer), next) };
}

/** Ends matching at `position` without a method. The `guards` must still pass. */
export function noMatch(kind: NoMatch['kind'], position: Position, guards = position.branch.guards): NoMatch {
  return { ...position, kind, guards };
}
