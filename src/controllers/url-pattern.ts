// Reads the patterns that `path` and `mountAt` take, which are written as in Express 5.
import { parse, pathToRegexp, type Parameter, type Text, type Token, type Wildcard } from 'path-to-regexp';
import { messageOf, PecanError } from '../core/errors.js';

/** Some text, a `:param` or a `*wildcard`. */
export type Part = Text | Parameter | Wildcard;

/** One way to write a pattern, with each optional part either in or out. It is the parts of each of its segments. */
export type Variant = readonly (readonly Part[])[];

/** A parsed pattern. `files{/:name}` has the param `name`, and the variants `files/:name` and `files`. */
export interface UrlPattern {
  params: readonly (Parameter | Wildcard)[];
  variants: readonly Variant[];
}

/** Patterns come from the source, but a `_lookup` may declare them again for each request. */
const parsed = new Map<string, UrlPattern>();
const MAX_KEPT = 10_000;

/** Parses `text`, or throws an error that begins with `where`. */
export function parsePattern(where: string, text: string): UrlPattern {
  const known = parsed.get(text);
  if (known) return known;
  const invalid = (reason: string): PecanError =>
    new PecanError('PECAN_INVALID_OPTION', `${where}: '${text}' ${reason}.`);

  let data;
  try {
    data = parse(text);
    // Only this finds two params with no text between them, or too many optional parts.
    pathToRegexp(data);
  } catch (error) {
    const reason = messageOf(error)
      .replace(`: ${text}`, '')
      .replace(/; visit .*/, '');
    throw invalid(
      `is no pattern of Express 5: ${reason}. Write an optional part as {/:name}, a wildcard as *name, and a backslash before each of ()[]?+!`,
    );
  }
  const pattern = patternOf(data.tokens);
  if (new Set(pattern.params.map(({ name }) => name)).size < pattern.params.length)
    throw invalid('has two params of one name. Rename one');
  if (pattern.variants.some((variant) => variant.some((parts) => parts.length === 0)))
    throw invalid('has an empty segment. Remove a slash');
  if (parsed.size < MAX_KEPT) parsed.set(text, pattern);
  return pattern;
}

export function patternOf(tokens: readonly Token[]): UrlPattern {
  const sequences = expand(tokens);
  return {
    // The first has every optional part.
    params: (sequences[0] as Part[]).filter((part) => part.type !== 'text'),
    variants: sequences.map(toSegments),
  };
}

/** As in Express, the variant with an optional part comes before the one without. */
function expand([first, ...others]: readonly Token[]): Part[][] {
  if (!first) return [[]];
  const starts = first.type === 'group' ? [...expand(first.tokens), []] : [[first]];
  const ends = expand(others);
  return starts.flatMap((start) => ends.map((end) => [...start, ...end]));
}

/** A slash at either end makes no difference. */
function toSegments(parts: readonly Part[]): Variant {
  const segments: Part[][] = [[]];
  for (const part of parts) {
    if (part.type !== 'text') segments.at(-1)?.push(part);
    else {
      for (const [at, value] of part.value.split('/').entries()) {
        if (at > 0) segments.push([]);
        if (value !== '') addText(segments.at(-1) as Part[], value);
      }
    }
  }
  const isFilled = (segment: Part[]): boolean => segment.length > 0;
  return segments.slice(Math.max(segments.findIndex(isFilled), 0), segments.findLastIndex(isFilled) + 1);
}

function addText(segment: Part[], value: string): void {
  const before = segment.at(-1)?.type === 'text' ? (segment.pop() as Text).value : '';
  segment.push({ type: 'text', value: before + value });
}
