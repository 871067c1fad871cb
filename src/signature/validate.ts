// Zod's Standard Schema tries each value synchronously, drops any promise that it meets, and starts again. So a
// refinement that waits runs twice, and if it rejects, the process ends. Zod's own async parse has neither fault.
// Zod 3 is left as it is, since its async parse gives other results: it runs every branch of a union.
import { messageOf } from '../core/errors.js';
import { isPlainObject } from '../core/options.js';
import type { Schema, SchemaResult } from '../core/schema.js';
import type { Awaitable } from '../core/steps.js';
import type { Node } from './dialects.js';

/** The search is bounded, since a lazy schema may create new parts without end. */
const MAX_PARTS = 10_000;
const MAX_DEPTH = 64;
/** These keys are skipped: they hold the application's data, and `defaultValue` is a getter that runs its code. */
const NOT_PARTS = ['defaultValue', 'values', 'entries'];

function childrenOf(part: Node): Node[] {
  try {
    const { def } = part;
    const members = Object.keys(def).flatMap((key) => (NOT_PARTS.includes(key) ? [] : def[key]));
    const fields = Object.values(isPlainObject(def.shape) ? def.shape : {});
    return [...members, ...fields, part.innerType].flatMap((child) => child?._zod ?? []);
  } catch {
    // A part that throws here is skipped. Validation will throw if a value ever reaches it.
    return [];
  }
}

/** Returns Zod 4's internals for `schema`, and for each schema and check within it. */
export function zodPartsOf(schema: Node): Node[] {
  const depths = new Map<Node, number>([[schema._zod, 0]]);
  for (const [part, depth] of depths)
    if (depth < MAX_DEPTH && depths.size < MAX_PARTS)
      for (const child of childrenOf(part)) if (!depths.has(child)) depths.set(child, depth + 1);
  return [...depths.keys()];
}

const asyncSchemas = new WeakMap<Schema, boolean>();

/** A refinement or a transform may return a promise without being declared `async`. */
function mayBeAsyncZod(schema: Schema): boolean {
  const runsOwnCode = ({ def }: Node): boolean => def.check === 'custom' || !!def.transform;
  if (!asyncSchemas.has(schema))
    asyncSchemas.set(schema, isZod4(schema) && zodPartsOf(schema).some(runsOwnCode));
  return asyncSchemas.get(schema) === true;
}

export function isZod4(schema: Schema): boolean {
  return '_zod' in schema && 'safeParseAsync' in schema;
}

/** `zodContext` is for Zod 4 alone, which passes it to each part of the schema. */
export function validate(
  schema: Schema,
  value: unknown,
  zodContext?: object,
): Awaitable<SchemaResult<unknown>> {
  if (!zodContext && !mayBeAsyncZod(schema)) return schema['~standard'].validate(value);
  return (schema as Node).safeParseAsync(value, zodContext).then(
    ({ data, error }: Node) => (error ? { issues: error.issues } : { value: data }),
    (error: unknown) => {
      // The async parse spreads its issues as arguments, which overflows the stack at about 100,000.
      if (messageOf(error) === 'Maximum call stack size exceeded') return schema['~standard'].validate(value);
      throw error;
    },
  );
}
