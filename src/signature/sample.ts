// A small, random copy of a large value, from which to tell how much of that value a schema would refuse.
import { isPlainObject } from '../core/options.js';
import type { InputProblem } from '../core/schema.js';
import { MAX_NESTING } from '../request/form.js';
import { Fitter } from './fits.js';
import type { Shape } from './shape.js';

type Path = InputProblem['path'];
type Container = Record<string | number, unknown>;

/** A part of up to this weight is kept whole, or not at all. */
const WHOLE = 32;
/** A list of up to this length may be a tuple, and such an object a row, so their members keep their places. */
const NARROW = { list: 8, object: 200 };
/** Some libraries spell out each problem's path. This many characters of that cost as much as a problem. */
export const CHARACTERS_PER_UNIT = 1000;

/**
 * Stands where something was left out. Nearly every schema refuses it, and then skips its rules for the whole list,
 * such as a sum or a reference to another item, which a sample would break.
 */
const GAP = NaN;
const GAP_KEY = '(left out)';

/** Counts the values in `value`. `above` is the length of the path that leads to it. */
export function weightOf(value: unknown, above = 0, depth = 0): number {
  let weight = 1 + above / CHARACTERS_PER_UNIT;
  if (typeof value !== 'object' || depth > MAX_NESTING) return weight;
  if (Array.isArray(value)) for (const item of value) weight += weightOf(item, above + 1, depth + 1);
  else if (isPlainObject(value))
    for (const key in value) weight += weightOf(value[key], above + key.length, depth + 1);
  return weight;
}

/** Keeps each part of a value with a chance of about `rate`. Nobody can tell beforehand which. */
export class Sample {
  readonly value: unknown;
  /** For each container that was thinned, the key that each of its real members has in the original. */
  readonly #origins = new Map<unknown, { original: Container; keys: Map<string, string | number> }>();

  constructor(
    original: unknown,
    readonly rate: number,
    readonly marksGaps = true,
  ) {
    this.value = this.#thin(original, rate, 0);
  }

  /** Returns where a problem of the sample is in the original, unless the thinning may have caused it. */
  originOf(path: Path): Path | undefined {
    let at = this.value;
    const real: Path = [];
    for (const step of path) {
      const thinned = this.#origins.get(at);
      const key = thinned?.keys.get(String(step));
      if (thinned && key === undefined && (Array.isArray(at) || step === GAP_KEY || step in thinned.original))
        return undefined;
      real.push(key ?? step);
      at = (at as Container | undefined)?.[step];
    }
    return this.#origins.has(at) ? undefined : real;
  }

  /** Counts the parts that were kept whole, and that do not look like what `shape` has in their place. */
  countMisfits(shape: Shape, at = this.value, fitter = new Fitter()): number {
    const thinned = this.#origins.get(at);
    if (!thinned) return Number(!fitter.fits(at, shape));
    let count = 0;
    for (const [here, key] of thinned.keys) {
      const inner = typeof key === 'number' ? shape.item(key) : shape.property(key);
      count += this.countMisfits(inner, (at as Container)[here] ?? null, fitter);
    }
    return count;
  }

  #thin(value: unknown, rate: number, above: number): unknown {
    const isList = Array.isArray(value);
    if (rate >= 1 || !(isList || isPlainObject(value))) return value;
    const original = value as Container;
    const names = isList ? undefined : Object.keys(original);
    const length = (names ?? (value as unknown[])).length;
    const isNarrow = length <= (isList ? NARROW.list : NARROW.object);
    const entries: [string | number, unknown][] = [];
    const keys = new Map<string, string | number>();
    for (let at = 0; at < length; at++) {
      const key = names?.[at] ?? at;
      const [member, path] = [original[key], above + (names?.[at]?.length ?? 1)];
      const weight = weightOf(member, path);
      const isPinned = isNarrow && (typeof member !== 'object' || !this.marksGaps);
      const chance = isPinned ? 1 : Math.min(1, rate * Math.max(1, weight / WHOLE));
      if (Math.random() < chance) {
        keys.set(String(isList ? entries.length : key), key);
        entries.push([key, weight <= WHOLE ? member : this.#thin(member, rate / chance, path)]);
      } else if (isNarrow) entries.push([key, GAP]);
    }
    if (!isNarrow && this.marksGaps) entries.push([GAP_KEY, GAP]);
    const copy = isList ? entries.map(([, member]) => member) : Object.fromEntries(entries);
    this.#origins.set(copy, { original, keys });
    return copy;
  }
}
