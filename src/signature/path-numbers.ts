// Checks read a path's ids as text, often with `parseInt`. So the method must not get another whole number than that gives.
import { isPlainObject } from '../core/options.js';
import type { InputProblem } from '../core/schema.js';
import type { Shape } from './shape.js';

const DIGITS = /^\s*[+-]?\d+\s*$/;
/** Under `strict`, a guard may also compare an id as text, so a number has one form. */
const CANONICAL_DIGITS = /^(0|-?[1-9]\d*)$/;

/** The places in `sent` where text such as `7.42e2` has become a whole number in `value`. */
export function misleadingNumbers(
  sent: unknown,
  value: unknown,
  shape: Shape | undefined,
  isStrict: boolean,
): InputProblem['path'][] {
  if (typeof sent === 'string') return isMisleading(sent, value, shape, isStrict) ? [[]] : [];
  if (!Array.isArray(sent) && !isPlainObject(sent)) return [];
  return Object.entries(sent).flatMap(([name, text]) => {
    const key = Array.isArray(sent) ? Number(name) : name;
    const inner = typeof key === 'number' ? shape?.item(key) : shape?.property(key);
    return misleadingNumbers(text, Reflect.get(Object(value), key), inner, isStrict).map((path) => [
      key,
      ...path,
    ]);
  });
}

function isMisleading(text: string, value: unknown, shape: Shape | undefined, isStrict: boolean): boolean {
  if ((isStrict ? CANONICAL_DIGITS : DIGITS).test(text)) return false;
  const number = Number(text);
  const wantsInteger = shape?.branches.some(({ parts }) => parts.some(({ type }) => type === 'integer'));
  const isNumeric = typeof value === 'number' || typeof value === 'bigint';
  // A schema may go on to make something else of the number, such as a record.
  const wasReadAsNumber = isNumeric ? Number(value) === number : !!shape?.has('number') && !shape.takesText;
  if (!wasReadAsNumber) return false;
  if (DIGITS.test(text)) return true;
  return Number.isSafeInteger(number) && (!!wantsInteger || Number.parseInt(text, 10) !== number);
}
