import { PecanError } from '../core/errors.js';
import { isObject } from '../core/options.js';
import type { Schema } from '../core/schema.js';
import { settle, type Steps } from '../core/steps.js';
import { pathOfIssue } from './input.js';
import { shapeOf, type Shape } from './shape.js';

/** These drop undeclared properties themselves. Others, ArkType for one, pass them through. */
const SELF_FILTERING = ['zod', 'valibot'];

const MAX_PLACES = 10;

function prune(value: unknown, shape: Shape): unknown {
  if (Array.isArray(value)) return value.map((item, index) => prune(item, shape.item(index)));
  if (!isObject(value) || !shape.has('object') || value instanceof Date) return value;
  const names = new Set([...Object.keys(value), ...shape.required]);
  const kept = [...names].filter((name) => shape.isOpen || shape.names.has(name));
  return Object.fromEntries(kept.map((name) => [name, prune(value[name], shape.property(name))]));
}

/** The result as `returns` filters it. A mismatch is the server's fault. */
export function* filterResult(schema: Schema, result: unknown, label: string): Steps<unknown> {
  const checked = yield* settle(schema['~standard'].validate(result));
  if (checked.issues) {
    // Only the places are named: a library's message may quote the value, and this one may reach a client.
    const places = Array.from(checked.issues)
      .slice(0, MAX_PLACES)
      .map((issue) => pathOfIssue(issue).join('.') || 'the top level')
      .join(', ');
    throw new PecanError(
      'PECAN_INVALID_RESULT',
      `${label} returned a value that fails its 'returns' schema at ${places}.`,
      { cause: checked.issues },
    );
  }
  const shape = SELF_FILTERING.includes(schema['~standard'].vendor) ? undefined : shapeOf(schema, 'output');
  return shape ? prune(checked.value, shape) : checked.value;
}
