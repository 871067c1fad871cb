import { routeObjectFor } from '../../express/routes.js';
import type { Parameter } from './endpoint.js';

/** One id. In a declared path, a wildcard's is a list, and that of an optional part may be absent. */
export type PathValue = string | string[] | undefined;

/** The ids in a URL's path, such as `1` and `2` in `/authors/1/books/2`. */
export interface PathIds {
  /** The ids that the method receives: those of its REST parents, and then its own. */
  values: readonly PathValue[];
  /** The segments that `_lookup` and `_route` used up. */
  taken: readonly string[];
}

/** The place of an id in a pattern. */
export interface Placeholder {
  from: keyof PathIds;
  index: number;
  name: string;
  /** The entry of `args` that declares it. Without one, the name is only a guess. */
  declared?: Parameter;
  /** A pattern gave it its name, which `args` cannot change. */
  isNamed?: boolean;
  /** If it stands for any number of ids, this is the index at which they end. */
  end?: number;
  /** It is a declared wildcard, whose one value is a list. */
  isList?: boolean;
  /** The text that shares its segment, as `.xml` does in `:id.xml`. */
  before?: string;
  after?: string;
  /** It is in the same segment as the placeholder before it, as `head` is in `:base...:head`. */
  isJoined?: boolean;
}

/** One segment of a pattern, which is a fixed name such as `books` or the place of an id. */
export type Segment = string | Placeholder;

export const isPlaceholder = (segment: Segment): segment is Placeholder => typeof segment !== 'string';

/** Matches a character that must be escaped in a path segment, by RFC 3986's `pchar`. */
const NEEDS_ESCAPE = /[^\w\-.~!$&'()*+,;=:@]/;

/** Percent-encodes the characters of a segment that need it, and no others. */
export function encodeSegment(segment: string): string {
  if (!NEEDS_ESCAPE.test(segment)) return segment;
  // The buffer replaces half a surrogate pair, on which `encodeURI` would throw.
  return encodeURI(Buffer.from(segment).toString()).replace(/[/?#]/g, encodeURIComponent);
}

export function placeholders(from: keyof PathIds, start: number, count: number, name: string): Placeholder[] {
  return Array.from({ length: Math.max(count, 0) }, (_, at) => ({ from, index: start + at, name }));
}

/** The shape of a route's URLs, below the router's mount path. */
export class Pattern {
  /** Names are encoded, and every placeholder has a name of its own. */
  readonly segments: readonly Segment[];
  readonly placeholders: readonly Placeholder[];
  /** The pattern as Express would write it: `/authors/:authorId/books/:id`. */
  readonly text: string;
  /** The value for `req.route`, where loggers and tracers look for a request's name. */
  readonly expressRoute: object;
  /** Whether `args` or a pattern names any of its ids. */
  readonly hasParams: boolean;

  constructor(segments: readonly Segment[], parameters: readonly Parameter[] = []) {
    const named = nameDistinctly(segments.filter(isPlaceholder), parameters);
    this.placeholders = [...named];
    this.segments = segments.map((segment) =>
      isPlaceholder(segment) ? (named.shift() as Placeholder) : encodeSegment(segment),
    );
    this.text = this.show(showForExpress, (text) => text.replace(RESERVED, '\\$&'));
    this.expressRoute = routeObjectFor(this.text);
    this.hasParams = this.placeholders.some(({ declared, isNamed }) => declared ?? isNamed);
  }

  /** The pattern as OpenAPI would write it: `/authors/{authorId}/books/{id}`. */
  get template(): string {
    return this.show(({ name }) => `{${name}}`);
  }

  /** Lists all the ids in the order in which the canonical URL has them. */
  idsOf(ids: PathIds): string[] {
    if (ids.taken.length === 0) return flatten(ids.values);
    return flatten(
      this.placeholders.flatMap(({ from, index, end = index + 1 }) => ids[from].slice(index, end)),
    );
  }

  paramsOf(ids: PathIds): Record<string, string | string[]> {
    const params: Record<string, string | string[]> = {};
    for (const { from, index, name, declared, isNamed } of this.placeholders) {
      if (declared?.rest) params[name] = flatten(ids[from].slice(index));
      else if (declared ?? isNamed) params[name] = ids[from][index] as string | string[];
    }
    return params;
  }

  /** Builds the canonical path for these ids. It is empty for the mount path itself. */
  pathTo(ids: PathIds): string {
    if (this.segments.length === 0) return '';
    return this.show(({ from, index, end = index + 1 }) =>
      flatten(ids[from].slice(index, end)).map(encodeSegment).join('/'),
    );
  }

  /** Writes the pattern out, with what `fill` gives for each id, and its other text as `escape` gives it. */
  show(fill: (placeholder: Placeholder) => string, escape = (text: string): string => text): string {
    let path = '';
    for (const segment of this.segments) {
      if (!isPlaceholder(segment)) path += `/${escape(segment)}`;
      else {
        const { isJoined, before = '', after = '' } = segment;
        path += (isJoined ? '' : '/') + escape(before) + fill(segment) + escape(after);
      }
    }
    return path || '/';
  }
}

/** The ids one by one, with a wildcard's spread out. */
export function flatten(values: readonly PathValue[]): string[] {
  // Every request comes through here, and `flatMap` is slow.
  for (const value of values) if (typeof value !== 'string') return values.flatMap((ids) => ids ?? []);
  return values.slice() as string[];
}

/** The characters that have a meaning in Express's patterns. */
const RESERVED = /[()*+:!]/g;

function showForExpress({ name, end, isList, after = '' }: Placeholder): string {
  const needsQuotes = !/^[$_\p{ID_Start}][$\p{ID_Continue}]*$/u.test(name) || /^[$\w]/.test(after);
  return (end || isList ? '*' : ':') + (needsQuotes ? JSON.stringify(name) : name);
}

/** Gives each placeholder a unique name. In a clash a pattern wins, then the method's `args`, then those of `_lookup`, then guesses. */
function nameDistinctly(given: Placeholder[], parameters: readonly Parameter[]): Placeholder[] {
  const all = given.map((placeholder): Placeholder => {
    const declared = placeholder.from === 'values' ? parameters[placeholder.index] : undefined;
    if (!declared) return { ...placeholder };
    return { ...placeholder, declared, name: placeholder.isNamed ? placeholder.name : declared.name };
  });
  const last = all.at(-1);
  if (last?.from === 'taken' && !last.declared) last.name = 'id';
  const rank = ({ declared, isNamed, from }: Placeholder): number =>
    isNamed ? -1 : (declared ? 0 : 2) + Number(from === 'taken');
  const used = new Set<string>();
  for (const [at, placeholder] of [...all.entries()].sort(([, a], [, b]) => rank(a) - rank(b))) {
    const stem = placeholder.name;
    for (let number = at + 1; used.has(placeholder.name); number++) placeholder.name = `${stem}${number}`;
    used.add(placeholder.name);
  }
  return all;
}
