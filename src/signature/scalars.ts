// Converts scalar values: text to numbers, booleans, dates and bigints, and JSON values to dates and bigints.
import { parseHttpDate } from '../response/http-date.js';
import { Fitter } from './fits.js';
import type { Shape } from './shape.js';

const DECIMAL = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;
/** The digits are limited, since the time to parse a bigint grows faster than its length. */
const INTEGER = /^[+-]?\d{1,4096}$/;
const USUAL_ID = /^\d{1,15}$/;
const ISO_DATE =
  /^((?:\d{4}|[+-]\d{6})-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[+-]\d\d:?\d\d)?)?$/i;
const BOOLEANS = new Map([
  ...['true', 'on', 'yes', '1'].map((word) => [word, true] as const),
  ...['false', 'off', 'no', '0'].map((word) => [word, false] as const),
]);

/** One fitter can serve every request, since it caches nothing for scalars. */
const fitter = new Fitter();

function toNumber(word: string): number | undefined {
  const number = DECIMAL.test(word) ? Number(word) : NaN;
  return (/[.e]/i.test(word) ? Number.isFinite(number) : Number.isSafeInteger(number)) ? number : undefined;
}

/** A time with no zone is UTC, so that the server's own zone changes nothing. */
function toDate(word: string): Date | undefined {
  const [, day, time = '00:00', zone = 'Z'] = ISO_DATE.exec(word) ?? [];
  // Date would take 30 February for a day in March.
  if (!day || new Date(`${day}T00:00Z`).getUTCDate() !== Number(day.slice(-2))) return undefined;
  const date = new Date(`${day}T${time}${zone}`);
  return Number.isNaN(date.getTime()) ? undefined : date;
}

function takesAsItIs(text: string, { branches }: Shape): boolean {
  return branches.some(
    (branch) => (branch.kind === 'string' || !branch.coerces) && fitter.fitsBranch(text, branch),
  );
}

/** A schema that coerces dates parses them by its own rules, so it is left the text. */
function wantsDate({ branches }: Shape): boolean {
  return branches.some(({ kind, coerces }) => kind === 'date' && !coerces);
}

function revived(word: string, shape: Shape): Date | bigint | undefined {
  if (shape.has('bigint') && INTEGER.test(word)) return BigInt(word);
  return wantsDate(shape) ? toDate(word) : undefined;
}

/** Converts a JSON value to a Date or a bigint if `shape` expects one, and otherwise returns it unchanged. */
export function fromJson(value: unknown, shape: Shape): unknown {
  if (!shape.has('date') && !shape.has('bigint')) return value;
  if (typeof value === 'string') return takesAsItIs(value, shape) ? value : (revived(value, shape) ?? value);
  return Number.isSafeInteger(value) && shape.has('bigint') && !shape.has('number')
    ? BigInt(value as number)
    : value;
}

/** Converts `text` to the type that `shape` expects. It stays text if a branch accepts it, or it cannot be converted. */
export function fromText(text: string, shape: Shape): unknown {
  if (shape.branches.length === 1 && shape.has('number') && USUAL_ID.test(text)) return Number(text);
  const word = text.trim();
  const isOnlyText = shape.branches.length === 1 && shape.takesText;
  if ((isOnlyText && word === text) || takesAsItIs(text, shape)) return text;
  // Where neither null nor text is allowed, a blank becomes undefined, since a coercing schema would read '' as 0.
  if (word === '') return shape.has('null') ? null : shape.takesText ? text : undefined;

  // The schema may still accept the text: its pattern may have lost an `i` flag, or it may trim before it checks.
  const variants = [word, word.toLowerCase(), word.toUpperCase()];
  if (shape.takesText && !ISO_DATE.test(word) && variants.some((variant) => takesAsItIs(variant, shape)))
    return text;

  const readings = [
    shape.has('number') ? toNumber(word) : undefined,
    revived(word, shape),
    shape.has('boolean') ? BOOLEANS.get(word.toLowerCase()) : undefined,
  ].filter((reading) => reading !== undefined);
  if (shape.branches.length === 1 && readings.length > 0) return readings[0];
  const fitting = readings.find((reading) =>
    shape.branches.some((branch) => fitter.fitsBranch(reading, branch)),
  );
  if (fitting !== undefined) return fitting;
  if (ISO_DATE.test(word) && (shape.has('date') || takesAsItIs(word, shape))) return word;
  return shape.takesText ? text : (readings[0] ?? text);
}

/** Converts a header as any other text, but also reads a date as HTTP writes it. */
export function fromHeader(text: string, shape: Shape): unknown {
  const time = wantsDate(shape) && !takesAsItIs(text, shape) ? parseHttpDate(text) : NaN;
  return Number.isNaN(time) ? fromText(text, shape) : new Date(time);
}

/** Matches the libraries' default messages for a wrong type, so that an application's own messages are kept. */
const WRONG_TYPE =
  /\breceived (string|NaN|Date|")|\bmust be an? (number|integer|bigint|Date)( or null)?( \(was .*)?$/;

const NOT_ISO = /^Invalid (ISO )?date\b/;

/** Returns a message that says how to write a date or a number, to replace the library's own for unconverted text. */
export function adviceOn(text: string, shape: Shape, message: string, isJson: boolean): string | undefined {
  const formats = shape.branches.flatMap(({ parts }) => parts.map(({ format }) => format));
  if (formats.includes('date') && NOT_ISO.test(message)) return 'Write a real date, as 2030-01-31';
  if (shape.takesText || !WRONG_TYPE.test(message)) return undefined;
  if (shape.has('date')) return 'Write a real date, as 2030-01-31 or 2030-01-31T09:30:00Z';
  // JSON has numbers of its own, and only its dates are text.
  if (isJson) return undefined;
  if (shape.has('bigint')) return 'Write a whole number in digits alone, as 1000';
  if (!shape.branches.some(({ kind, literals }) => kind === 'number' && !literals)) return undefined;
  if (DECIMAL.test(text.trim())) return 'Too large to be held exactly as a number';
  return /\d/.test(text)
    ? 'Write the number in digits, with no separator of thousands and a point for decimals, as 1000 or 7.25'
    : undefined;
}
