import { isObject } from '../core/options.js';
import type { Schema } from '../core/schema.js';
import { isThenable } from '../core/steps.js';

/** The keywords that are read here. */
export interface JsonSchema {
  $ref?: string;
  type?: string | string[];
  const?: unknown;
  enum?: unknown[];
  anyOf?: JsonSchema[];
  oneOf?: JsonSchema[];
  allOf?: JsonSchema[];
  properties?: Record<string, JsonSchema>;
  additionalProperties?: JsonSchema | boolean;
  required?: string[];
  items?: JsonSchema | boolean;
  prefixItems?: JsonSchema[];
  [keyword: string]: unknown;
}

type Side = 'input' | 'output';
type Converter = Record<Side, (options: { target: string; libraryOptions?: object }) => JsonSchema>;

/** Without these, one Date or File in a schema would cost every other field its JSON Schema. */
const LENIENCY: Record<string, object> = {
  zod: { unrepresentable: 'any', override: nameUnrepresentable },
  valibot: { errorMode: 'ignore' },
  arktype: { fallback: (context: { base: object }) => context.base },
};

function nameUnrepresentable({
  zodSchema,
  jsonSchema,
}: {
  zodSchema: { _zod: { def: { type: string } } };
  jsonSchema: JsonSchema;
}): void {
  if (zodSchema._zod.def.type === 'date') Object.assign(jsonSchema, { type: 'string', format: 'date-time' });
}

const known = {
  input: new WeakMap<Schema, JsonSchema | undefined>(),
  output: new WeakMap<Schema, JsonSchema | undefined>(),
};

/** The schema's own account of itself, through Standard JSON Schema, if it can give one. */
export function jsonSchemaOf(schema: Schema, side: Side = 'input'): JsonSchema | undefined {
  if (!known[side].has(schema)) known[side].set(schema, ask(schema, side));
  return known[side].get(schema);
}

function ask(schema: Schema, side: Side): JsonSchema | undefined {
  const { vendor, jsonSchema } = schema['~standard'] as { vendor: string; jsonSchema?: Converter };
  try {
    return jsonSchema?.[side]({ target: 'draft-2020-12', libraryOptions: LENIENCY[vendor] });
  } catch {
    return undefined;
  }
}

/** JSON Schema has no word for a value that may be missing, so the schema itself is asked. */
export function acceptsAbsence(schema: Schema): boolean {
  try {
    const result = schema['~standard'].validate(undefined);
    if (!isThenable(result)) return !result.issues;
    result.then(undefined, () => {});
  } catch {
    // A transform that cannot take undefined has answered too.
  }
  return false;
}

/** One object, so that lists of branches can be compared. */
const ANYTHING: JsonSchema = {};

/** The plain alternatives that `schemas` allow, each once, with references followed and unions opened. */
export function branchesOf(
  schemas: readonly (JsonSchema | boolean | undefined)[],
  root: JsonSchema,
  seen = new Set<JsonSchema>(),
): JsonSchema[] {
  return schemas.flatMap((given) => {
    const schema = isObject(given) ? given : ANYTHING;
    if (given === false || seen.has(schema)) return [];
    seen.add(schema);
    const parts = schema.$ref
      ? [resolveRef(schema.$ref, root)]
      : (schema.anyOf ?? schema.oneOf ?? schema.allOf);
    return !parts || schema.type ? [schema] : branchesOf(parts, root, seen);
  });
}

function resolveRef(ref: string, root: JsonSchema): JsonSchema | undefined {
  const keys = ref
    .split('/')
    .slice(1)
    .map((key) => key.replaceAll('~1', '/').replaceAll('~0', '~'));
  return keys.reduce<JsonSchema | undefined>((at, key) => at?.[key] as JsonSchema | undefined, root);
}
