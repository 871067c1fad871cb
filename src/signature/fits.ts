// Tells which branch of a union a value is meant for. Whether it is valid is for the schema's library to say.
import { kindOf, type Branch } from './branch.js';
import type { Helper } from './dialects.js';
import type { JsonSchema } from './json-schema.js';
import type { Shape } from './shape.js';

/** Loose patterns for libraries that name a format but give no pattern. They serve only to rule a string out. */
const FORMATS = new Map([
  ['uuid', /^[\da-f]{8}-/i],
  ['email', /@/],
  ['uri', /:/],
  ['date', /^\d{4}-\d\d-\d\d$/],
  ['date-time', /^\d{4}-\d\d-\d\d.*\S$/],
  ['time', /^\d\d:\d\d/],
  ['ipv4', /^\d+\.\d+\./],
  ['ipv6', /:/],
]);

function isWithin(value: number, low = -Infinity, high = Infinity): boolean {
  return value >= low && value <= high;
}

function meets(value: unknown, part: JsonSchema): boolean {
  if (Array.isArray(value)) return isWithin(value.length, part.minItems, part.maxItems);
  if (typeof value === 'string')
    return (
      isWithin(value.length, part.minLength, part.maxLength) &&
      (!!part.pattern || FORMATS.get(part.format ?? '')?.test(value) !== false)
    );
  if (typeof value !== 'number') return true;
  const { type = [], exclusiveMinimum = -Infinity, exclusiveMaximum = Infinity, multipleOf = 0 } = part;
  return (
    isWithin(value, part.minimum, part.maximum) &&
    value > exclusiveMinimum &&
    value < exclusiveMaximum &&
    (Number.isInteger(value) || !type.includes('integer') || type.includes('number')) &&
    !(Number.isInteger(multipleOf) && value % multipleOf)
  );
}

export function passes(test: Helper, value: unknown): boolean {
  try {
    return Boolean(test(value));
  } catch {
    return false;
  }
}

/** Tests values against branches. It caches results, or nested unions would take time exponential in their depth. */
export class Fitter {
  #results: Map<object, Map<Branch, boolean>> | undefined;

  fits(value: unknown, { branches }: Shape): boolean {
    return branches.some((branch) => branch.preprocess !== undefined || this.fitsBranch(value, branch));
  }

  /** Whether `value` fits `branch`. If the branch has a preprocessor, pass the value that it returned. */
  fitsBranch(value: unknown, branch: Branch): boolean {
    if (typeof value !== 'object' || value === null) return this.#check(value, branch);
    let results = (this.#results ??= new Map()).get(value);
    if (!results) this.#results.set(value, (results = new Map()));
    // A provisional `true` is stored first, so that a value that contains itself does not recurse forever.
    if (!results.has(branch)) results.set(branch, true).set(branch, this.#check(value, branch));
    return results.get(branch) === true;
  }

  #check(value: unknown, branch: Branch): boolean {
    const { kind, literals, patterns, parts, tests } = branch;
    if (kind !== 'any' && kind !== 'unseen' && kind !== kindOf(value))
      return branch.coerces && (typeof value === 'string' || typeof value === 'number');
    return (
      literals?.includes(value) !== false &&
      parts.every((part) => meets(value, part)) &&
      (typeof value !== 'string' || patterns.every((pattern) => pattern.test(value))) &&
      (kind !== 'array' ||
        (value as unknown[]).every((item, index) => this.fits(item, branch.item(index)))) &&
      (kind !== 'object' || this.#hasFields(value as Record<string, unknown>, branch)) &&
      tests.every((test) => passes(test, value))
    );
  }

  #hasFields(fields: Record<string, unknown>, branch: Branch): boolean {
    return (
      branch.required.every((name) => name in fields) &&
      Object.keys(fields).every(
        (name) => fields[name] === undefined || this.fits(fields[name], branch.property(name)),
      )
    );
  }
}
