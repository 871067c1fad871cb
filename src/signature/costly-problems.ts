// Some libraries take far longer to list a value's problems than to find that it has any. ArkType spells out
// each problem's whole path, and Yup makes an Error of each.
import type { Schema } from '../core/schema.js';
import type { Awaitable } from '../core/steps.js';
import { MAX_NESTING } from '../request/form.js';

/** ArkType takes about 20 ms to build this many characters of paths. */
const MAX_PATH_CHARACTERS = 20_000_000;
/** One of Yup's errors takes about as long to build as this many path characters. */
const COST_OF_AN_ERROR = 10_000;

function pathCharacters(value: unknown, above: number, depth = 0): number {
  if (
    depth > MAX_NESTING ||
    typeof value !== 'object' ||
    value === null ||
    value instanceof Blob ||
    ArrayBuffer.isView(value)
  )
    return above;
  let total = above;
  if (Array.isArray(value)) for (const item of value) total += pathCharacters(item, above + 1, depth + 1);
  else
    for (const [key, field] of Object.entries(value))
      total += pathCharacters(field, above + key.length, depth + 1);
  return total;
}

interface Testable {
  allows?(value: unknown): boolean;
  isValid?(value: unknown, options: object): Promise<boolean>;
}

/** Returns false if `value` is invalid and so large that listing its problems could block the event loop. */
export function mayBeValidated(schema: Schema & Testable, value: unknown): Awaitable<boolean> {
  const { vendor } = schema['~standard'];
  if (vendor === 'arktype')
    return pathCharacters(value, 0) <= MAX_PATH_CHARACTERS || (schema.allows?.(value) ?? true);
  if (vendor !== 'yup' || pathCharacters(value, COST_OF_AN_ERROR) <= MAX_PATH_CHARACTERS) return true;
  return schema.isValid?.(value, { abortEarly: true, disableStackTrace: true }) ?? true;
}
