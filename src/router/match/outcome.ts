import type { Branch } from '../tree/branch.js';
import type { Endpoint } from '../tree/endpoint.js';
import type { Guard } from '../tree/guards.js';
import type { PathIds } from '../tree/pattern.js';
import type { Route } from '../tree/route.js';

/** How far a URL has led: to this branch, with these ids. */
export interface Position extends PathIds {
  branch: Branch;
}

/** Where matching stopped, and what must pass before anything is done there. */
export interface MatchPoint extends Position {
  guards: readonly Guard[];
  route?: Route;
}

export interface Match extends MatchPoint {
  kind: 'match';
  route: Route;
  /** The HTTP method, after `_method`. */
  verb: string;
}

/** The URL is known, but not for this HTTP method. `route` is the first of those that it has. */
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

export type Outcome = Match | WrongVerb | NoMatch;

/** Matching runs none of the application's code and reads no body. It asks, and goes on with the answer. */
export interface PendingLookup extends MatchPoint {
  kind: 'pending';
  /** The `_lookup` or `_route` to call. Without one, the question is for the body's fields. */
  resolver?: Endpoint;
  segments: readonly string[];
  resume(answer: unknown): Progress;
}

/** `undefined` means that nothing was found here, and the parent may go on. */
export type Progress = Outcome | PendingLookup | undefined;

/** Goes on from `progress`, once its questions are answered. */
export function andThen(progress: Progress, next: (found: Outcome | undefined) => Progress): Progress {
  if (progress?.kind !== 'pending') return next(progress);
  return { ...progress, resume: (answer) => andThen(progress.resume(answer), next) };
}

export function noMatch(kind: NoMatch['kind'], position: Position, guards = position.branch.guards): NoMatch {
  return { ...position, kind, guards };
}
