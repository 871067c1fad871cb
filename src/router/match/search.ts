import { httpError } from '../../core/http-errors.js';
import { quote } from '../../core/text.js';
import { withCapitalEscapes } from '../../request/url.js';
import type { Branch } from '../tree/branch.js';
import type { Endpoint } from '../tree/endpoint.js';
import type { ExactEdges } from '../tree/exact-routes.js';
import { encodeSegment, flatten, type PathValue } from '../tree/pattern.js';
import type { Guards } from '../tree/guards.js';
import type { Node } from '../tree/node.js';
import type { Entry } from '../tree/table.js';
import { matchEdges, matchExactChild } from './match-exact.js';
import {
  noMatch,
  tryInTurn,
  type Enter,
  type MatchPoint,
  type Outcome,
  type Position,
  type Progress,
} from './outcome.js';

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
 * This class has the rules of a strict router. Any other router overrides some of them, in `LegacySearch`.
 */
export class Search {
  readonly verb: string;
  readonly trace: string[] | undefined;
  readonly dependencies: Dependencies = { nodes: [], fields: [], edges: [], query: false, bodyType: false };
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

  /** Lists the guards to run at `point`. */
  guardsAt({ guards }: MatchPoint): Guards {
    return guards;
  }

  /** The child of `branch` that `segments[count]` names. */
  childOf(branch: Branch, segments: readonly string[], count: number): Branch | undefined {
    const name = segments[count];
    const child = branch.child(segments, count);
    if (name !== undefined)
      this.dependencies.fields.push({ holder: branch.node.controller, name, child: child?.node.controller });
    return child;
  }

  /** Fixed names win over declared paths, and those over ids. A child after a REST id counts as an id. `list-routes.ts` has this order too. */
  matchMethodOrChild(at: Position, segments: readonly string[], enter: Enter): Progress {
    const { exactEdges, ownIdCount } = at.branch;
    const among = (edges: ExactEdges['all']) => (): Progress => matchEdges(this, at, edges, segments, enter);
    const [byName, declared, byId] = [
      among(exactEdges.byName),
      among(exactEdges.declared),
      among(exactEdges.byId),
    ];
    const child = (): Progress => matchExactChild(this, at, segments, ownIdCount, enter);
    const attempts = ownIdCount === 0 ? [byName, child, declared, byId] : [byName, declared, child, byId];
    return tryInTurn(attempts, (attempt) => attempt());
  }

  /** Whether to go on in this controller with these segments. */
  mayMatchIn(_branch: Branch, _segments: readonly string[]): boolean {
    return true;
  }

  /** Goes on in a child, by way of `enter`. */
  enterChild(child: Position, segments: readonly string[], enter: Enter): Progress {
    return enter(this, child, segments);
  }

  /** The last attempt in a controller, after its `_lookup` and its `_default`. */
  matchLeftover(_at: Position, _segments: readonly string[]): Outcome | undefined {
    return undefined;
  }

  /** The segments for `_default`, or for a method that `_route` returned. An empty last one needs room. */
  segmentsFor({ max }: Endpoint, { values }: Position, segments: readonly string[]): readonly string[] {
    return segments.at(-1) === '' && values.length + segments.length > max ? segments.slice(0, -1) : segments;
  }

  /** A request that matches nothing meets none of our guards, as it would meet none on plain routes. */
  finish(root: Position, found: Outcome | undefined): Outcome {
    return found && found.kind !== 'unmatched' ? found : noMatch('unmatched', root, []);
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
