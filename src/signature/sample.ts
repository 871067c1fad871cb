// A small, random copy of a large value, from which to tell how much of that value a schema would refuse.
import { isPlainObject } from '../core/options.js';
import type { InputProblem } from '../core/schema.js';
import { MAX_NESTING } from '../request/form.js';

type Path = InputProblem['path'];
type Container = Record<string | number, unknown>;

/** A part of up to this weight is kept whole, or not at all. */
const WHOLE = 32;
/** A container of up to this many members may be a tuple or a row, so its members keep their places. */
const NARROW = 200;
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

/** A container of the sample that is a copy. */
interface Thinned {
  /** The key that each of its real members has in the original, and the chance that it had of being kept. */
  keys: Map<string, { key: string | number; chance: number }>;
  isList: boolean;
  hasGaps: boolean;
  /** Whether the schema has a problem with one of those gaps. */
  isRefused?: boolean;
}

/** Where a part of the sample is in the original, and how many like it that stands for. */
interface Origin {
  path: Path;
  count: number;
  /** Whether a list around it had gaps that passed, so that the list's own rules have run on the sample. */
  isUnderRules: boolean;
}

/** Keeps each part of a value with a chance of about `rate`. Nobody can tell beforehand which. */
export class Sample {
  readonly value: unknown;
  readonly #origins = new Map<unknown, Thinned>();

  constructor(
    original: unknown,
    rate: number,
    readonly marksGaps = true,
  ) {
    this.value = this.#thin(original, rate, 0);
  }

  /** Returns where each problem of the sample is in the original, or `undefined` if the thinning may have caused it. */
  originsOf(paths: Path[]): (Origin | undefined)[] {
    return paths
      .map((path) => this.#follow(path))
      .map(
        (found) =>
          found && {
            ...found,
            isUnderRules: found.lists.some(({ hasGaps, isRefused }) => hasGaps && !isRefused),
          },
      );
  }

  #follow(path: Path): (Omit<Origin, 'isUnderRules'> & { lists: Thinned[] }) | undefined {
    let at = this.value;
    const found = { path: [] as Path, count: 1, lists: [] as Thinned[] };
    for (const [depth, step] of path.entries()) {
      const thinned = this.#origins.get(at);
      const member = thinned?.keys.get(String(step));
      // A key that it does not have may be a gap's, which the schema has renamed.
      if (thinned?.hasGaps && !member) return void (depth === path.length - 1 && (thinned.isRefused = true));
      if (thinned?.isList) found.lists.push(thinned);
      found.path.push(member?.key ?? step);
      found.count /= member?.chance ?? 1;
      at = (at as Container | undefined)?.[step];
    }
    return this.#origins.has(at) ? undefined : found;
  }

  #thin(value: unknown, rate: number, above: number): unknown {
    const isList = Array.isArray(value);
    if (rate >= 1 || !(isList || isPlainObject(value))) return value;
    const original = value as Container;
    const names = isList ? undefined : Object.keys(original);
    const length = (names ?? (value as unknown[])).length;
    const isNarrow = length <= NARROW;
    const entries: [string | number, unknown][] = [];
    const keys: Thinned['keys'] = new Map();
    for (let at = 0; at < length; at++) {
      const key = names?.[at] ?? at;
      const [member, path] = [original[key], above + (names?.[at]?.length ?? 1)];
      const weight = weightOf(member, path);
      const isPinned = isNarrow && (typeof member !== 'object' || member === null || !this.marksGaps);
      const chance = isPinned ? 1 : Math.min(1, rate * Math.max(1, weight / WHOLE));
      if (Math.random() < chance) {
        keys.set(String(isList ? entries.length : key), { key, chance });
        entries.push([key, weight <= WHOLE ? member : this.#thin(member, rate / chance, path)]);
      } else if (isNarrow) entries.push([key, GAP]);
    }
    if (!isNarrow && this.marksGaps) entries.push([GAP_KEY, GAP]);
    const copy = isList ? entries.map(([, member]) => member) : Object.fromEntries(entries);
    this.#origins.set(copy, { keys, isList, hasGaps: !isNarrow || keys.size < length });
    return copy;
  }
}
