// Zod's Standard Schema tries each value synchronously, drops any promise that it meets, and starts again. So a
// refinement that waits runs twice, and if it rejects, the process ends. Zod's own async parse has neither fault.
// Zod 3 is left as it is, since its async parse gives other results: it runs every branch of a union.
import { messageOf } from '../core/errors.js';
import { isPlainObject } from '../core/options.js';
import type { Schema, SchemaIssue, SchemaResult } from '../core/schema.js';
import type { Awaitable } from '../core/steps.js';

type Definition = Record<string, unknown> & { getter?(): unknown };

interface ZodSchema {
  safeParseAsync(value: unknown): Promise<{ data?: unknown; error?: { issues: SchemaIssue[] } }>;
}

/** A lazy schema may make new parts without end. */
const MAX_PARTS = 10_000;
const MAX_DEPTH = 64;
/** They hold the application's data, and `defaultValue` is a getter that runs its code. */
const NOT_PARTS = ['defaultValue', 'values', 'entries'];

/** Of a schema or a check. */
function definitionOf(part: unknown): Definition | undefined {
  return (part as { _zod?: { def: Definition } } | null | undefined)?._zod?.def;
}

function partsOf(definition: Definition): Definition[] {
  try {
    const members = Object.keys(definition).flatMap((key) =>
      NOT_PARTS.includes(key) ? [] : definition[key],
    );
    const fields = Object.values(isPlainObject(definition.shape) ? definition.shape : {});
    return [...members, ...fields, definition.getter?.()]
      .map(definitionOf)
      .filter((part) => part !== undefined);
  } catch {
    // It is for the value that reaches such a part to fail.
    return [];
  }
}

/** Any of the application's functions may return a promise, whether or not it is declared `async`. */
function runsOwnCode(root: Definition): boolean {
  const depths = new Map([[root, 0]]);
  for (const [definition, depth] of depths) {
    if (definition.check === 'custom' || definition.transform) return true;
    if (depth < MAX_DEPTH && depths.size < MAX_PARTS)
      for (const part of partsOf(definition)) if (!depths.has(part)) depths.set(part, depth + 1);
  }
  return false;
}

const verdicts = new WeakMap<Schema, boolean>();

function mayWaitInZod(schema: Schema): schema is Schema & ZodSchema {
  let verdict = verdicts.get(schema);
  if (verdict === undefined) {
    const definition = 'safeParseAsync' in schema && definitionOf(schema);
    verdicts.set(schema, (verdict = !!definition && runsOwnCode(definition)));
  }
  return verdict;
}

export function validate(schema: Schema, value: unknown): Awaitable<SchemaResult<unknown>> {
  if (!mayWaitInZod(schema)) return schema['~standard'].validate(value);
  return schema.safeParseAsync(value).then(
    ({ data, error }) => (error ? { issues: error.issues } : { value: data }),
    (error: unknown) => {
      // The async parse passes its problems as arguments, which some 100,000 are too many for.
      if (messageOf(error) === 'Maximum call stack size exceeded') return schema['~standard'].validate(value);
      throw error;
    },
  );
}
