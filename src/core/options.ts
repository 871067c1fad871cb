import { inspect } from 'node:util';
import bytes from 'bytes';
import { PecanError } from './errors.js';

/** A rule for an option: a description of the valid values for the error message, and a test for them. */
export type Rule = readonly [expected: string, test: (value: unknown) => boolean];

/** Has the keys of `Options` with their TSDoc, which an editor would not show for an inferred type. It checks nothing. */
export type Documented<Options> = { [Key in keyof Options]?: unknown };

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (!isObject(value)) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null;
}

const isSize = (value: unknown): boolean =>
  typeof value === 'string'
    ? /^(\d+ *b?|\d+(\.\d+)? *[kmgt]b)$/i.test(value)
    : typeof value === 'number' && value >= 0;

export const aString: Rule = ['a non-empty string', (value) => typeof value === 'string' && value !== ''];
export const aBoolean: Rule = ['true or false', (value) => typeof value === 'boolean'];
export const anIdStyle: Rule = ["'path'", (value) => value === 'path'];
export const aFunction: Rule = ['a function', (value) => typeof value === 'function'];
export const anObject: Rule = ['an object', isObject];
export const aList: Rule = ['a list', Array.isArray];
export const aSize: Rule = ["a number of bytes or a size such as '10mb'", isSize];
export const aCount: Rule = [
  'a whole number',
  (value) => value === Infinity || (Number.isInteger(value) && (value as number) >= 0),
];
export const aPath: Rule = [
  "a path that starts with '/'",
  (value) => typeof value === 'string' && value.startsWith('/'),
];

export function between(low: number, high: number): Rule {
  return [
    `a whole number from ${low} to ${high}`,
    (value) => Number.isInteger(value) && (value as number) >= low && (value as number) <= high,
  ];
}

export function listOf([expected, test]: Rule): Rule {
  return [`a list, each item ${expected}`, (value) => Array.isArray(value) && value.every(test)];
}

export function either(first: Rule, second: Rule): Rule {
  return [`${first[0]}, or ${second[0]}`, (value) => first[1](value) || second[1](value)];
}

/** Converts a size that has passed the `aSize` rule to a whole number of bytes. */
export function toBytes(size: number | string): number {
  return Math.floor(bytes.parse(size) ?? 0);
}

export function checkValue(where: string, value: unknown, [expected, test]: Rule): void {
  if (test(value)) return;
  const shown = inspect(value, { depth: 0, breakLength: Infinity, maxStringLength: 60 });
  throw new PecanError('PECAN_INVALID_OPTION', `${where} must be ${expected}, not ${shown}.`);
}

/** Throws for an unknown option or an invalid value. An option set to `undefined` counts as omitted. */
export function checkOptions(where: string, options: unknown, rules: Record<string, Rule>): void {
  checkValue(`${where}: the options`, options, anObject);
  for (const [name, value] of Object.entries(options as object)) {
    const rule = Object.hasOwn(rules, name) ? rules[name] : undefined;
    if (!rule) throw unknownOption(where, name, Object.keys(rules));
    if (value !== undefined) checkValue(`${where}: '${name}'`, value, rule);
  }
}

function unknownOption(where: string, name: string, known: string[]): PecanError {
  const typed = name.replaceAll('_', '').toLowerCase();
  const meant = known.find((candidate) => isOneSlipApart(candidate.toLowerCase(), typed));
  const fix = meant ? `Did you mean '${meant}'?` : `The options are ${known.join(', ')}.`;
  return new PecanError('PECAN_UNKNOWN_OPTION', `${where}: unknown option '${name}'. ${fix}`);
}

/**
 * Returns the known key that `key` seems to be meant for, in an object that may also have keys of its own. A short
 * name is one typo away from ordinary words, so there only case, underscores and a last `s` count.
 */
export function nearMissOf(key: string, known: readonly string[], holder: object): string | undefined {
  const plain = (name: string): string =>
    name
      .replace(/(?<=.)_/g, '')
      .toLowerCase()
      .replace(/s$/, '');
  const typed = plain(key);
  return known.find(
    (name) =>
      name !== key &&
      (typed === plain(name) || (name.length > 7 && isOneSlipApart(typed, plain(name)))) &&
      Reflect.get(holder, name) === undefined,
  );
}

/** Whether two names differ by at most one typo: a letter added, dropped or changed, or two letters swapped. */
function isOneSlipApart(a: string, b: string): boolean {
  let at = 0;
  while (at < a.length && a[at] === b[at]) at++;
  const same = (skipA: number, skipB: number): boolean => a.slice(at + skipA) === b.slice(at + skipB);
  return same(1, 1) || same(1, 0) || same(0, 1) || (a[at] === b[at + 1] && same(2, 2));
}
