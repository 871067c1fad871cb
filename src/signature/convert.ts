import { isPlainObject } from '../core/options.js';
import type { Shape } from './shape.js';

const DECIMAL = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;
const BOOLEANS = new Map([
  ...['true', 'on', 'yes', '1'].map((word) => [word, true] as const),
  ...['false', 'off', 'no', '0'].map((word) => [word, false] as const),
]);

function isBlank(value: unknown): boolean {
  return isPlainObject(value) ? Object.values(value).every(isBlank) : value === '';
}

function takesText({ types }: Shape): boolean {
  return types.has('string') || types.has('any');
}

function takesBoolean({ types, literals }: Shape): boolean {
  return types.has('boolean') || literals.some((literal) => typeof literal === 'boolean');
}

/**
 * Turns text into what `shape` asks for. What cannot be converted is left for the schema to refuse.
 * `isForm` adds what browsers leave out: an unticked box, and a list with nothing chosen.
 */
export function convert(value: unknown, shape: Shape, isForm: boolean): unknown {
  if (isPlainObject(value) && shape.types.has('object')) return convertObject(value, shape, isForm);
  const isSingle = !Array.isArray(value) && !isPlainObject(value);
  if (shape.types.has('array') && !(isSingle && takesText(shape))) return convertList(value, shape, isForm);
  // A hidden "off" before a checkbox is the usual way to send an unticked one.
  if (Array.isArray(value) && isForm && takesBoolean(shape)) return convert(value.at(-1), shape, isForm);
  return typeof value === 'string' ? convertText(value, shape) : value;
}

function convertText(text: string, shape: Shape): unknown {
  const { types, literals } = shape;
  if (takesText(shape) || literals.includes(text)) return text;
  const word = text.trim().toLowerCase();
  // Undefined rather than '', which a coercing schema would read as 0.
  if (word === '') return types.has('null') || literals.includes(null) ? null : undefined;
  const takesNumber =
    types.has('number') || types.has('integer') || literals.some((literal) => typeof literal === 'number');
  if (takesNumber && DECIMAL.test(word)) {
    const number = Number(word);
    const isExact = /[.e]/.test(word) ? Number.isFinite(number) : Number.isSafeInteger(number);
    if (isExact) return number;
  }
  return takesBoolean(shape) ? (BOOLEANS.get(word) ?? text) : text;
}

function convertList(value: unknown, shape: Shape, isForm: boolean): unknown {
  if (value === '') return [];
  if (isPlainObject(value) && !Object.keys(value).every((key) => /^\d{1,9}$/.test(key))) return value;
  // Integer keys come out in rising order, so `items[2]` and `items[7]` make a list of two.
  const items = isPlainObject(value) ? Object.values(value) : [value].flat();
  return items.map((item, index) => convert(item, shape.item(index), isForm));
}

function convertObject(fields: Record<string, unknown>, shape: Shape, isForm: boolean): object {
  const entries: [string, unknown][] = [];
  for (const [name, value] of Object.entries(fields)) {
    if (isBlank(value) && !shape.mayRequire(name)) continue;
    const converted = convert(value, shape.property(name), isForm);
    if (converted !== undefined) entries.push([name, converted]);
  }
  for (const name of isForm ? shape.required : []) {
    const unsent = Object.hasOwn(fields, name) ? undefined : unsentValue(shape.property(name));
    if (unsent !== undefined) entries.push([name, unsent]);
  }
  return Object.fromEntries(entries);
}

/** What a browser means by leaving a required field out. */
export function unsentValue(shape: Shape, outer: Shape[] = []): unknown {
  if (takesBoolean(shape)) return false;
  if (shape.types.has('array')) return [];
  if (shape.types.has('null')) return null;
  // A schema may require itself.
  if (!shape.types.has('object') || outer.some((other) => shape.sharesObjectWith(other)) || outer.length > 8)
    return undefined;
  const entries = shape.required.map(
    (name) => [name, unsentValue(shape.property(name), [...outer, shape])] as const,
  );
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
}
