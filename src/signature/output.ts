import { PecanError } from '../core/errors.js';
import { isObject } from '../core/options.js';
import type { InputProblem, Schema, SchemaResult } from '../core/schema.js';
import { settle, type Steps } from '../core/steps.js';
import { encodeModels, simplify, type JsonRule } from '../json/encode.js';
import { hideMasked } from './hide-masked.js';
import { pathOfIssue } from './input.js';
import { shapeOf, type Shape } from './shape.js';

/** These drop undeclared properties themselves. Others, ArkType for one, pass them through. */
const SELF_FILTERING = ['zod', 'valibot'];

const MAX_PLACES = 10;

function prune(value: unknown, shape: Shape): unknown {
  if (Array.isArray(value)) return value.map((item, index) => prune(item, shape.item(index)));
  if (!isObject(value) || !shape.types.has('object') || value instanceof Date) return value;
  const names = new Set([...Object.keys(value), ...shape.required]);
  const kept = [...names].filter((name) => shape.isOpen || shape.names(name));
  return Object.fromEntries(kept.map((name) => [name, prune(value[name], shape.property(name))]));
}

/**
 * The result as `returns` filters it. A mismatch is the server's fault. `types` is given when the
 * result will be sent as JSON, and then no more is sent than would be without the schema.
 */
export function* filterResult(
  schema: Schema,
  result: unknown,
  label: string,
  types: readonly JsonRule[] | undefined,
): Steps<unknown> {
  const check = (value: unknown): Steps<SchemaResult<unknown>> => settle(schema['~standard'].validate(value));
  if (!types || ArrayBuffer.isView(result)) return declaredPart(schema, yield* check(result), label);

  let given = encodeOrKeep(result, types);
  const hasModels = given !== result;
  let checked = yield* check(given);
  if (checked.issues) {
    // The schema may describe a Date, a BigInt or a Set as the client sees it.
    const asSent = withJsonAt(given, Array.from(checked.issues, pathOfIssue), types);
    if (asSent !== given) checked = yield* check((given = asSent));
  }
  if (checked.issues && hasModels) {
    // Or it may describe the models themselves.
    const ofModels = yield* check(result);
    if (!ofModels.issues) [given, checked] = [result, ofModels];
  }
  return hideMasked(given, declaredPart(schema, checked, label), types);
}

/** The schema may leave out what cannot be encoded, such as a child's link to its parent. */
function encodeOrKeep(result: unknown, types: readonly JsonRule[]): unknown {
  try {
    return encodeModels(result, types);
  } catch {
    return result;
  }
}

function withJsonAt(value: unknown, paths: InputProblem['path'][], types: readonly JsonRule[]): unknown {
  if (value instanceof Date) return value.toJSON();
  if (typeof value === 'bigint') return simplify(value, types);
  if (typeof value !== 'object' || value === null) return value;
  const isWhole = paths.some((path) => path.length === 0);
  if (value instanceof Set || value instanceof Map || value instanceof URLSearchParams)
    return isWhole ? withJsonAt(simplify(value, types), [[]], types) : value;

  const pathsByName = new Map<string, InputProblem['path'][]>(
    isWhole ? Object.keys(value).map((name) => [name, [[]]]) : [],
  );
  for (const [key, ...rest] of isWhole ? [] : paths) {
    const name = String(key);
    if (!pathsByName.has(name)) pathsByName.set(name, []);
    pathsByName.get(name)?.push(rest);
  }
  const fields = value as Record<string, unknown>;
  const changes = [...pathsByName]
    .map(([name, inner]) => [name, withJsonAt(fields[name], inner, types)] as const)
    .filter(([name, changed]) => !Object.is(changed, fields[name]));
  if (changes.length === 0) return value;
  return Object.assign(
    Array.isArray(value) ? [...(value as unknown[])] : { ...value },
    Object.fromEntries(changes),
  );
}

function declaredPart(schema: Schema, checked: SchemaResult<unknown>, label: string): unknown {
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
