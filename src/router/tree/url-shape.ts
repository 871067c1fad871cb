import { unescape } from 'node:querystring';
import { pathToRegexp, TokenData } from 'path-to-regexp';
import type { Part, UrlPattern, Variant } from '../../controllers/url-pattern.js';
import { encodeSegment, type PathValue, type Placeholder, type Segment } from './pattern.js';

/** In this order, parts win over each other. What follows a mounted child's pattern is the `child` itself. */
const RANK = { text: '0', slash: '1', child: '2', param: '3', wildcard: '4', end: '5' };

/** The part of a URL that one method or one mounted child takes. It matches as Express does, on undecoded text. */
export class UrlShape {
  /** The parts of each segment, with their text as a client sends it. */
  readonly parts: Variant;
  /** The same for two shapes that differ only in their params' names. */
  readonly key: string;
  /** The names of all the pattern's params, including those in optional parts that this shape leaves out. */
  readonly #names: readonly string[];
  /** For each segment ahead of any wildcard: its text, if it has no params. */
  readonly #texts: readonly (string | undefined)[];
  readonly #hasWildcard: boolean;
  #compiled: ReturnType<typeof pathToRegexp> | undefined;

  /** One shape for each variant. Of variants that match the same URLs, the first is kept, as in Express. */
  static allOf({ params, variants }: UrlPattern): UrlShape[] {
    const names = params.map(({ name }) => name);
    const shapes = variants.map((variant) => new UrlShape(variant, names));
    return shapes.filter(({ key }, at) => shapes.findIndex((other) => other.key === key) === at);
  }

  private constructor(variant: Variant, names: readonly string[]) {
    this.parts = variant.map((parts) => parts.map(encodePart));
    this.#names = names;
    this.key = this.parts
      .map((parts) => parts.map((part) => (part.type === 'text' ? part.value : `{${part.type}}`)).join(''))
      .join('/');
    const wildcardAt = variant.findIndex((parts) => parts.some(({ type }) => type === 'wildcard'));
    this.#hasWildcard = wildcardAt >= 0;
    this.#texts = this.parts.slice(0, this.#hasWildcard ? wildcardAt : undefined).map(textOf);
  }

  /** How many values a match gives. */
  get valueCount(): number {
    return this.#names.length;
  }

  /** Whether its last segment has any text, which could be an extension. */
  get endsInText(): boolean {
    return !!this.parts.at(-1)?.some(({ type }) => type === 'text');
  }

  /** Sorts as text. Of two shapes that match one URL, the lower one wins. */
  rank(isChild: boolean): string {
    // Text counts by the character, so that `:a.tar.gz` wins over `:a.gz`.
    const ofPart = (part: Part): string =>
      RANK[part.type].repeat(part.type === 'text' ? part.value.length : 1);
    const segments = this.parts.map((parts) => parts.map(ofPart).join(''));
    return isChild ? [...segments, RANK.child].join(RANK.slash) : segments.join(RANK.slash) + RANK.end;
  }

  /**
   * Gives the undecoded values if `sent` has this shape, with or without a last slash. With `isStart`, more segments
   * may follow. A param that this shape leaves out is `undefined`.
   */
  match(sent: readonly string[], isStart: boolean): PathValue[] | undefined {
    const count = this.parts.length;
    const hasMore = sent.length > count && !(sent.length === count + 1 && sent[count] === '');
    if (sent.length < count || (hasMore && !isStart && !this.#hasWildcard)) return undefined;
    for (let at = 0; at < this.#texts.length; at++) {
      const text = this.#texts[at];
      if (text === undefined ? sent[at] === '' : sent[at] !== text) return undefined;
    }

    const values = this.#names.map((): PathValue => undefined);
    const { regexp, keys } = (this.#compiled ??= this.#compile());
    const found = regexp.exec(`/${(isStart ? sent.slice(0, count) : sent).join('/')}`);
    if (!found) return undefined;
    for (const [at, { name, type }] of keys.entries())
      values[this.#names.indexOf(name)] = type === 'wildcard' ? found[at + 1]?.split('/') : found[at + 1];
    return values;
  }

  #compile(): ReturnType<typeof pathToRegexp> {
    const tokens: Part[] = [];
    for (const part of this.parts.flatMap((parts): Part[] => [{ type: 'text', value: '/' }, ...parts])) {
      const last = tokens.at(-1);
      if (part.type === 'text' && last?.type === 'text') last.value += part.value;
      else tokens.push({ ...part });
    }
    return pathToRegexp(new TokenData(tokens), { sensitive: true });
  }

  /** The segments of a `Pattern`, for a place at which `start` values come before those of this shape. */
  segmentsFrom(start: number): Segment[] {
    return this.parts.flatMap((parts): Segment[] => {
      const text = textOf(parts);
      if (text !== undefined) return [unescape(text)];
      const textAt = (at: number): string => textOf(parts.slice(at, at + 1)) ?? '';
      const first = parts.findIndex(({ type }) => type !== 'text');
      return parts.flatMap((part, at): Placeholder[] => {
        if (part.type === 'text') return [];
        const { name, type } = part;
        const index = start + this.#names.indexOf(name);
        const around = {
          before: at === first && at > 0 ? textAt(0) : '',
          after: textAt(at + 1),
          isJoined: at > first,
        };
        return [{ from: 'values', index, name, isNamed: true, isList: type === 'wildcard', ...around }];
      });
    });
  }
}

/** The text of a segment that has no params. */
export function textOf([part, other]: readonly Part[]): string | undefined {
  return part?.type === 'text' && !other ? part.value : undefined;
}

/** A pattern may have `café` or, as an Express route must, `caf%C3%A9`. */
function encodePart(part: Part): Part {
  return part.type === 'text' ? { type: 'text', value: encodeSegment(unescape(part.value)) } : part;
}
