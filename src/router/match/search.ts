import { httpError } from '../../core/http-errors.js';
import { quote } from '../../core/text.js';
import type { Guard } from '../tree/guards.js';
import type { MatchPoint, Position } from './outcome.js';

/** What matching may learn of a request, besides its path. */
export interface RequestFacts {
  verb: string;
  /** Whether an `index` may be served without a redirect. */
  isCanonical: boolean;
  /** Absent when there is no body. */
  bodyType?: string;
  /** Absent when there is none. It is parsed only if it is read. */
  source?: { readonly query: Record<string, unknown> };
  /** Gathers the steps taken, for `debug` and `pecan explain`. */
  steps?: string[];
}

/** One attempt to match a path. */
export class Search {
  readonly steps: string[] | undefined;
  /** The extension cut from the last segment for this attempt, and that segment whole. */
  cut: { extension: string; whole: string } | undefined;
  /** Guarded controllers that were entered in vain. Their guards still decide, so that a refused client learns nothing. */
  abandoned: Position[] | undefined;
  visited = 0;
  /** Segments that could not be decoded. They stay as they came. */
  #malformed: Set<string> | undefined;

  constructor(readonly request: RequestFacts) {
    this.steps = request.steps;
  }

  /** The decoded segments of a path. */
  split(path: string): string[] {
    // By hand, because `split` leaves the optimised code for the runtime, which shows in a profile.
    const segments = [];
    let start = 1;
    for (let end; (end = path.indexOf('/', start)) >= 0; start = end + 1)
      segments.push(path.slice(start, end));
    segments.push(path.slice(start));
    if (!path.includes('%')) return segments;
    return segments.map((segment) => {
      try {
        return decodeURIComponent(segment);
      } catch {
        (this.#malformed ??= new Set()).add(segment);
        return segment;
      }
    });
  }

  refuseMalformed(segments: readonly string[]): void {
    const bad = this.#malformed && segments.find((segment) => this.#malformed?.has(segment));
    if (bad !== undefined)
      throw httpError(400, `The path segment ${quote(bad)} is not valid percent-encoded UTF-8.`);
  }

  /** All that must pass at `stop`, in order. */
  guardsAt({ guards }: MatchPoint): readonly Guard[] {
    return this.abandoned ? [...this.abandoned.flatMap(({ branch }) => branch.guards), ...guards] : guards;
  }
}

export function withoutEmpty(segments: readonly string[]): readonly string[] {
  return segments.includes('') ? segments.filter(Boolean) : segments;
}
