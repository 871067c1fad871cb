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

/** The search is bounded, since a lazy schema may create new parts without end. */
const MAX_PARTS = 10_000;
const MAX_DEPTH = 64;
/** These keys are skipped: they hold the application's data, and `defaultValue` is a getter that runs its code. */
const NOT_PARTS = ['defaultValue', 'values', 'entries'];

/** Returns Zod 4's internal definition of a schema or a check. */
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
    // A part that throws here is skipped. Validation will throw if a value ever reaches it.
    return [];
  }
}

/** Whether a schema has a refinement or a transform. Either may return a promise without being declared `async`. */
function runsOwnCode(root: Definition): boolean {
  const depths = new Map([[root, 0]]);
  for (const [definition, depth] of depths) {
    if (definition.check === 'custom' || definition.transform) return true;
    if (depth < MAX_DEPTH && depths.size < MAX_PARTS)
      for (const part of partsOf(definition)) if (!depths.has(part)) depths.set(part, depth + 1);
  }
  return false;
}

const asyncSchemas = new WeakMap<Schema, boolean>();

function mayBeAsyncZod(schema: Schema): schema is Schema & ZodSchema {
  let mayBeAsync = asyncSchemas.get(schema);
  if (mayBeAsync === undefined) {
    const definition = 'safeParseAsync' in schema && definitionOf(schema);
    asyncSchemas.set(schema, (mayBeAsync = !!definition && runsOwnCode(definition)));
  }
  return mayBeAsync;
}

export function validate(schema: Schema, value: unknown): Awaitable<SchemaResult<unknown>> {
  if (!mayBeAsyncZod(schema)) return schema['~standard'].validate(value);
  return schema.safeParseAsync(value).then(
    ({ data, error }) => (error ? { issues: error.issues } : { value: data }),
    (error: unknown) => {
      // The async parse spreads its issues as arguments, which overflows the stack at about 100,000.
      if (messageOf(error) === 'Maximum call stack size exceeded') return schema['~standard'].validate(value);
      throw error;
    },
  );
}
