import { httpError } from '../../core/http-errors.js';
import { quote } from '../../core/text.js';
import { withCapitalEscapes } from '../../request/url.js';
import type { Branch } from '../tree/branch.js';
import type { ExactEdges } from '../tree/exact-routes.js';
import { encodeSegment, flatten, type PathValue } from '../tree/pattern.js';
import type { Guards } from '../tree/guards.js';
import type { Node } from '../tree/node.js';
import type { RestRule } from '../tree/rest-rules.js';
import type { Entry } from '../tree/table.js';
import type { MatchPoint, Outcome, Position, Progress } from './outcome.js';

/** What matching may learn of a request, besides its path. */
export interface RequestFacts {
  verb: string;
  /** The URL lacks its last slash, and so an `index` must redirect. */
  needsSlash: boolean;
  /** The host's guards tell `%c3` from `%C3`, so a name must have the capitals that its listing has. */
  isCaseSensitive?: boolean;
  /** The body's type. It is absent when there is no body. */
  bodyType?: string;
  /** The object that holds the query, which is parsed only if it is read. It is absent when the URL has no query. */
  source?: { readonly query: Record<string, unknown> };
  /** Gathers the steps taken, for `debug` and `pecan explain`. */
  trace?: string[];
}

/**
 * Records what a search read that could differ for the next request. The route cache checks it before reusing a match.
 */
export interface Dependencies {
  /** The controllers that it entered. */
  nodes: Node[];
  /** The fields in which it looked for a child, and what it found there. */
  fields: { holder: object; name: string; child: object | undefined; isMount?: boolean }[];
  /** The lists of exact edges that it tried. */
  edges: ExactEdges['all'][];
  query: boolean;
  bodyType: boolean;
}

/**
 * One attempt to match a path. The matcher's functions pass it along, and ask it for whatever is not in the path.
 * The last six methods are the choices that aliases bring. A strict router uses this class, which takes no alias.
 * Any other router uses `LegacySearch`.
 */
export class Search {
  readonly verb: string;
  readonly trace: string[] | undefined;
  readonly dependencies: Dependencies = { nodes: [], fields: [], edges: [], query: false, bodyType: false };
  /** Guarded controllers in which nothing matched. Their guards still run, so that a refused client learns nothing. */
  readonly abandoned: Position[] = [];
  /** How many children it has tried that `mountAt` placed. */
  mountsTried = 0;
  /** The path's segments, as they were sent and decoded. */
  #sent: readonly string[] = [];
  #decoded: readonly string[] = [];
  /** Ids that could not be decoded. They stay as they came. */
  #malformed: Set<string> | undefined;

  constructor(readonly request: RequestFacts) {
    this.verb = request.verb;
    this.trace = request.trace;
  }

  /** The decoded segments of a path. */
  split(path: string): readonly string[] {
    const hasEscapes = path.includes('%');
    const usual = hasEscapes && !this.request.isCaseSensitive ? withCapitalEscapes(path) : path;
    this.#sent = usual.slice(1).split('/');
    return (this.#decoded = hasEscapes ? this.#sent.map((sent) => this.decode(sent)) : this.#sent);
  }

  decode(sent: string): string {
    try {
      return decodeURIComponent(sent);
    } catch {
      (this.#malformed ??= new Set()).add(sent);
      return sent;
    }
  }

  /** The undecoded form of the path's last segments. Those that a resolver has made up are encoded. */
  asSent(segments: readonly string[]): string[] {
    const start = this.#sent.length - segments.length;
    return segments.map((segment, at) =>
      this.#decoded[start + at] === segment ? (this.#sent[start + at] as string) : encodeSegment(segment),
    );
  }

  /** Throws a 400 if any of these ids could not be decoded. */
  refuseMalformed(ids: readonly PathValue[]): void {
    const bad = this.#malformed && flatten(ids).find((id) => this.#malformed?.has(id));
    if (bad !== undefined)
      throw httpError(400, `The path segment ${quote(bad)} is not valid percent-encoded UTF-8.`);
  }

  /** Lists the guards to run at `point`, starting with those of abandoned controllers. */
  guardsAt({ guards }: MatchPoint): Guards {
    return [...this.abandoned.flatMap(({ branch }) => branch.guards), ...guards];
  }

  /** The child of `branch` that `segments[count]` names. */
  childOf(branch: Branch, segments: readonly string[], count: number): Branch | undefined {
    const name = segments[count];
    const child = branch.child(segments, count);
    if (name !== undefined)
      this.dependencies.fields.push({ holder: branch.node.controller, name, child: child?.node.controller });
    return child;
  }

  protected readQuery(): Record<string, unknown> {
    this.dependencies.query = true;
    return this.request.source?.query ?? {};
  }

  protected readBodyType(): string | undefined {
    this.dependencies.bodyType = true;
    return this.request.bodyType;
  }

  /** Whether to go on in this controller with these segments. */
  mayMatchIn(_branch: Branch, _segments: readonly string[]): boolean {
    return true;
  }

  /** Whether to try this branch's exact edges, which an alias of the path so far must not reach. */
  mayMatchExactly(_branch: Branch): boolean {
    return true;
  }

  /** Calls `match` with the HTTP method that picks among the `fitting` methods of a `RestController`. */
  withRestVerb(_at: Position, _fitting: readonly RestRule[], match: (verb: string) => Outcome): Progress {
    return match(this.verb);
  }

  /** Picks among the `fitting` methods, of which `first` is the first for the HTTP method. */
  chooseRule(_at: Position, _fitting: readonly RestRule[], first: RestRule): RestRule {
    return first;
  }

  /**
   * Decides whether `/users/repos` stays with the child `repos`, which matched as `found`, or is an id for the parent.
   */
  keepChildWithoutIds(_parent: Position, _own: readonly string[], found: Outcome): Progress {
    return found;
  }

  /** The branch at which the route's canonical URL has this method. */
  canonicalBranch(branch: Branch, _entry: Entry, _valueCount: number): Branch {
    return branch;
  }
}

/** Drops the empty segments that doubled and trailing slashes leave. */
export function withoutEmpty(segments: readonly string[]): readonly string[] {
  return segments.includes('') ? segments.filter(Boolean) : segments;
}
