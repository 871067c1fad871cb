// Zod's Standard Schema tries each value synchronously, drops any promise that it meets, and starts again. So a
// refinement that waits runs twice, and if it rejects, the process ends. Zod's own async parse has neither fault.
import { isPlainObject } from '../core/options.js';
import type { Schema, SchemaIssue, SchemaResult } from '../core/schema.js';
import type { Awaitable } from '../core/steps.js';

type Definition = Record<string, unknown> & { getter?(): unknown };

/** A schema or a check of Zod 3 or 4. */
interface ZodPart {
  _zod?: { def: Definition };
  _def?: Definition;
  shape?: unknown;
}

interface ZodSchema {
  safeParseAsync(value: unknown): Promise<{ data?: unknown; error?: { issues: SchemaIssue[] } }>;
}

/** A lazy schema may make new parts without end. */
const MAX_PARTS = 10_000;
/** They hold the application's data, and `defaultValue` is a getter that runs its code. */
const NOT_PARTS = ['defaultValue', 'values', 'entries'];

function partsOf(part: ZodPart, definition: Definition): unknown[] {
  const members = Object.keys(definition).flatMap((key) => (NOT_PARTS.includes(key) ? [] : definition[key]));
  return [...members, ...Object.values(isPlainObject(part.shape) ? part.shape : {}), definition.getter?.()];
}

/** Any of the application's functions may return a promise, whether or not it is declared `async`. */
function runsOwnCode(schema: Schema): boolean {
  const parts = new Set<unknown>([schema]);
  for (const part of parts as Set<ZodPart | undefined>) {
    const definition = part?._zod?.def ?? part?._def;
    if (!part || !definition) continue;
    const { check, transform, effect } = definition;
    if (check === 'custom' || transform || effect || parts.size > MAX_PARTS) return true;
    for (const inner of partsOf(part, definition)) if (typeof inner === 'object') parts.add(inner);
  }
  return false;
}

const verdicts = new WeakMap<Schema, boolean>();

function mayWaitInZod(schema: Schema): schema is Schema & ZodSchema {
  let verdict = verdicts.get(schema);
  if (verdict === undefined) {
    verdict = schema['~standard'].vendor === 'zod' && 'safeParseAsync' in schema && runsOwnCode(schema);
    verdicts.set(schema, verdict);
  }
  return verdict;
}

export function validate(schema: Schema, value: unknown): Awaitable<SchemaResult<unknown>> {
  if (!mayWaitInZod(schema)) return schema['~standard'].validate(value);
  return schema
    .safeParseAsync(value)
    .then(({ data, error }) => (error ? { issues: error.issues } : { value: data }));
}
