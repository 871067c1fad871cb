import type { Middleware } from '../../controllers/middlewares.js';
import type { Steps } from '../../core/steps.js';
import type { Hook } from '../../hooks/hook.js';
import { BodyReader } from '../../request/body.js';
import type { RequestState } from '../../request/context.js';
import type { AnswerStyle } from '../../response/answer-style.js';
import type { ResultSettings } from '../../results/responder.js';
import { Templates } from '../../templates/templates.js';
import type { Match, PendingLookup, WrongVerb } from '../match/outcome.js';
import { RouteCache } from '../match/route-cache.js';
import { Search, type RequestFacts } from '../match/search.js';
import { Tree } from '../tree/tree.js';
import { Exchange } from './exchange.js';
import type { Found } from './find-route.js';

/** One router's tree and options, checked and ready for use. `router/options.ts` makes it. */
export interface Settings extends ResultSettings {
  /** Marks the router's middleware, so that it can be found among the host's. */
  tag: symbol;
  tree: Tree;
  cache: RouteCache;
  /** A strict router has none. */
  legacy: Legacy | undefined;
  templates: Templates;
  body: BodyReader;
  hooks: readonly Hook[];
  use: readonly Middleware[];
  style: AnswerStyle;
  forceCanonical: boolean;
  passUnknownMethods: boolean;
  forwardErrors: boolean;
  debug: boolean;
}

/**
 * The points at which serving asks about aliases: a route's other URLs, such as `/books.json` or `?_method=DELETE`.
 * `router/legacy/` implements it, and no file of `tree/`, `match/` or `serve/` imports from there.
 */
export interface Legacy {
  /** Whether this request is a replay that the router began, which ends now that it has come back to it. */
  endsReplay(state: RequestState): boolean;
  /** Begins a search by the legacy rules. */
  newSearch(request: RequestFacts): Search;
  /** Whether the path ends in something that could pick a type. */
  hasExtension(path: string): boolean;
  /** Finds the route whose type the path's extension picks, if there is one. */
  findByExtension(exchange: Exchange, path: string): Steps<Found | undefined>;
  /** For an alias, runs the host's middlewares that the canonical URL would have met. */
  runSkippedMiddleware(
    exchange: Exchange,
    search: Search,
    point: Match | WrongVerb | PendingLookup,
  ): Steps<void>;
  /** Gives the body's fields to a search that needs them, and leaves the body unread. */
  peekFields(exchange: Exchange): Steps<unknown>;
  /** The body, if `peekFields` has looked into it. */
  peekedBodyOf(state: RequestState): PeekedBody | undefined;
}

/** A body that matching had to parse, as for `_method`, while the request might still go on to the rest of the app. */
export interface PeekedBody {
  /** Throws the parse error, if there was one. Call it after the guards, so that their refusal comes first. */
  throwIfUnreadable(): void;
  /** Marks the body as read, once it is certain that one of our methods serves the request. */
  keep(): void;
  /** Puts `req.body` back as it was, since the request goes on. */
  giveBack(): void;
}
