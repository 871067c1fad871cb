import { routeObjectFor } from '../../express/routes.js';
import type { Endpoint, Parameter } from './endpoint.js';

/** The ids in a URL's path, such as `1` and `2` in `/authors/1/books/2`. */
export interface PathIds {
  /** The ids that the method receives: those of its REST parents, and then its own. */
  values: readonly string[];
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
  /** Only a wildcard has this. It is the index at which the wildcard's ids end. */
  end?: number;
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
  /** Whether `args` names any of its ids. */
  readonly hasParams: boolean;

  constructor(segments: readonly Segment[], endpoint?: Endpoint) {
    const named = nameDistinctly(segments.filter(isPlaceholder), endpoint?.parameters ?? []);
    this.placeholders = [...named];
    this.segments = segments.map((segment) =>
      isPlaceholder(segment) ? (named.shift() as Placeholder) : encodeSegment(segment),
    );
    this.text = this.show(({ name, end }) => `${end ? '*' : ':'}${name}`);
    this.expressRoute = routeObjectFor(this.text);
    this.hasParams = this.placeholders.some(({ declared }) => declared);
  }

  /** The pattern as OpenAPI would write it: `/authors/{authorId}/books/{id}`. */
  get template(): string {
    return this.show(({ name }) => `{${name}}`);
  }

  /** Lists all the ids in the order in which the canonical URL has them. */
  idsOf(ids: PathIds): string[] {
    if (ids.taken.length === 0) return ids.values.slice();
    return this.placeholders.flatMap(({ from, index, end = index + 1 }) => ids[from].slice(index, end));
  }

  paramsOf(ids: PathIds): Record<string, string | string[]> {
    const params: Record<string, string | string[]> = {};
    for (const { from, index, name, declared } of this.placeholders)
      if (declared) params[name] = declared.rest ? ids[from].slice(index) : (ids[from][index] as string);
    return params;
  }

  /** Builds the canonical path for these ids. It is empty for the mount path itself. */
  pathTo(ids: PathIds): string {
    let path = '';
    for (const segment of this.segments) {
      if (!isPlaceholder(segment)) path += `/${segment}`;
      else if (!segment.end) path += `/${encodeSegment(ids[segment.from][segment.index] as string)}`;
      else path += `/${ids[segment.from].slice(segment.index, segment.end).map(encodeSegment).join('/')}`;
    }
    return path;
  }

  show(fill: (placeholder: Placeholder) => string): string {
    return `/${this.segments.map((segment) => (isPlaceholder(segment) ? fill(segment) : segment)).join('/')}`;
  }
}

/** Gives each placeholder a unique name. In a clash the method's `args` win, then those of `_lookup`, then guesses. */
function nameDistinctly(given: Placeholder[], parameters: readonly Parameter[]): Placeholder[] {
  const all = given.map((placeholder): Placeholder => {
    const declared = placeholder.from === 'values' ? parameters[placeholder.index] : undefined;
    return declared ? { ...placeholder, declared, name: declared.name } : { ...placeholder };
  });
  const last = all.at(-1);
  if (last?.from === 'taken' && !last.declared) last.name = 'id';
  const rank = ({ declared, from }: Placeholder): number => (declared ? 0 : 2) + Number(from === 'taken');
  const used = new Set<string>();
  for (const [at, placeholder] of [...all.entries()].sort(([, a], [, b]) => rank(a) - rank(b))) {
    const stem = placeholder.name;
    for (let number = at + 1; used.has(placeholder.name); number++) placeholder.name = `${stem}${number}`;
    used.add(placeholder.name);
  }
  return all;
}
