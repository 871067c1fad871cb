import { httpError } from '../../core/http-errors.js';
import { settle, type Steps } from '../../core/steps.js';
import { quote } from '../../core/text.js';
import type { BodyReader } from '../../request/body.js';
import type { RequestState } from '../../request/context.js';
import type { Endpoint } from '../tree/endpoint.js';
import type { Guard } from '../tree/guards.js';
import type { Node } from '../tree/node.js';
import type { Tree } from '../tree/tree.js';

export const MAX_CONTROLLERS = 64;

export type Segments = readonly string[];

/** A controller on the way to a method. */
export interface Place {
  node: Node;
  parent: Place | undefined;
  /** The field that holds it. Absent for the root and for what `_lookup` or `_route` returned. */
  name: string | undefined;
  /** The ids of the REST controllers further out. */
  ids: readonly string[];
  /** Whether any check stands between it and the root. */
  guarded: boolean;
  /** The segments that `_lookup` used up to find it. */
  lookedUpBy?: readonly string[];
}

export interface Match {
  kind: 'match';
  place: Place;
  endpoint: Endpoint;
  /** The path segments for its parameters, the parents' ids first. */
  values: readonly string[];
  /** The HTTP method, after `_method`. */
  verb: string;
}

export type Outcome =
  | Match
  /** An `index` was named without its trailing slash. */
  | { kind: 'slash' }
  /** The URL is known, but not for this HTTP method. */
  | { kind: 'allow'; allow: string[]; endpoints: Endpoint[] }
  /** No match, and nothing else may be tried. */
  | { kind: 'unmatched' };

export const UNMATCHED: Outcome = { kind: 'unmatched' };

/** What a walk needs of a live request. Without one it runs no code: no check, `_lookup` or `_route`. */
export interface Live {
  state: RequestState;
  body: BodyReader;
  /** Gathers the steps taken, for `debug` and `pecan explain`. */
  steps: string[] | undefined;
  /** Where dispatch last ran the application's code, so that a failure there reaches the right hooks. */
  place: Place | undefined;
  /** The checks that have passed. None runs twice in one dispatch. */
  passed: Guard[];
}

/** The state of one attempt to find a method. */
export class Walk {
  /** Whether an `index` may be served without a redirect. */
  canonical = true;
  /** The extension cut from the last segment for this attempt, and that segment whole. */
  cut: { extension: string; whole: string } | undefined;
  /** Segments that could not be decoded. They stay in the URL as they came. */
  malformed: Set<string> | undefined;
  /**
   * The checks met so far. They wait until the application's code is about to run or dispatch ends,
   * so that an attempt without the extension can be dropped before any has refused it.
   */
  readonly due: { guard: Guard; place: Place }[] = [];
  visited = 0;
  /** For a walk that runs no code: a `_lookup` or `_route` to stop at, as if it were the match. */
  seeking: Endpoint | undefined;

  constructor(
    readonly tree: Tree,
    readonly verb: string,
    readonly live?: Live,
  ) {}

  get steps(): string[] | undefined {
    return this.live?.steps;
  }

  require(guards: readonly Guard[], place: Place): void {
    for (const guard of guards) this.due.push({ guard, place });
  }

  *authorize(): Steps<void> {
    const { live } = this;
    if (!live) return;
    for (const { guard, place } of this.due.splice(0)) {
      if (live.passed.some(({ check, owner }) => check === guard.check && owner === guard.owner)) continue;
      live.place = place;
      const allowed = yield* settle(guard.check.call(guard.owner));
      live.steps?.push(`check ${guard.label}: ${allowed ? 'passed' : 'refused'}`);
      if (!allowed) throw httpError(401);
      live.passed.push(guard);
    }
  }

  refuseMalformed(segments: readonly string[]): void {
    const bad = this.malformed && segments.find((segment) => this.malformed?.has(segment));
    if (bad !== undefined)
      throw httpError(400, `The path segment ${quote(bad)} is not valid percent-encoded UTF-8.`);
  }
}

/** Names the HTTP methods of a URL, with those that follow from them. */
export function allowing(verbs: Iterable<string>, endpoints: Endpoint[]): Outcome {
  const allow = [...verbs].flatMap((verb) => (verb === 'GET' ? ['GET', 'HEAD'] : verb));
  return { kind: 'allow', allow: [...new Set([...allow, 'OPTIONS'])], endpoints };
}
