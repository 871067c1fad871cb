import { routeObjectFor } from '../../express/routes.js';
import type { Endpoint, Parameter } from './endpoint.js';

/** What a URL's path holds besides names. */
export interface PathIds {
  /** For the method's parameters: the ids of the REST controllers further out, then its own. */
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
  /** For a wildcard: the index at which its ids end. */
  end?: number;
}

export type Segment = string | Placeholder;

export const isPlaceholder = (segment: Segment): segment is Placeholder => typeof segment !== 'string';

/** RFC 3986's `pchar`, less the escapes. */
const NEEDS_ESCAPE = /[^\w\-.~!$&'()*+,;=:@]/;

/** A segment with the escapes that it needs, and no others. */
export function encodeSegment(segment: string): string {
  if (!NEEDS_ESCAPE.test(segment)) return segment;
  // Through a buffer, because `encodeURI` throws on half a surrogate pair.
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
  /** As Express would write it: `/authors/:authorId/books/:id`. */
  readonly text: string;
  /** For `req.route`, where loggers and tracers look for a request's name. */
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

  /** As OpenAPI would write it: `/authors/{authorId}/books/{id}`. */
  get template(): string {
    return this.show(({ name }) => `{${name}}`);
  }

  /** In the order of this pattern. */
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

  /** The one plain way to write this URL. It is empty for the mount path itself. */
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

/** The method's own names come first, then those of `_lookup`, and a guess yields to both. */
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
