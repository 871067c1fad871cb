// ArkType spells out the whole path of every problem, so one long key above many bad items costs their product.
import type { Schema } from '../core/schema.js';
import { MAX_NESTING } from '../request/form.js';

/** About 20 ms of its work. */
const MAX_PATH_CHARACTERS = 20_000_000;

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

/** Whether `value` is invalid, and listing its problems could hold up the process. */
export function hasCostlyProblems(schema: Schema, value: unknown): boolean {
  const { allows } = schema as { allows?: (value: unknown) => boolean };
  return (
    schema['~standard'].vendor === 'arktype' &&
    !!allows &&
    pathCharacters(value, 0) > MAX_PATH_CHARACTERS &&
    !allows.call(schema, value)
  );
}
