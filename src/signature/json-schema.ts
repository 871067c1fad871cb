import { unescape } from 'node:querystring';
import type { Schema } from '../core/schema.js';
import { isThenable } from '../core/steps.js';
import { libraryOptions, type Helper, type Hints, type Side } from './dialects.js';

/** The keywords that are read here. */
export interface JsonSchema extends Hints {
  $ref?: string;
  type?: string | string[];
  const?: unknown;
  enum?: unknown[];
  anyOf?: JsonSchema[];
  oneOf?: JsonSchema[];
  allOf?: JsonSchema[];
  properties?: Record<string, JsonSchema>;
  patternProperties?: Record<string, JsonSchema>;
  additionalProperties?: JsonSchema | boolean;
  required?: string[];
  items?: JsonSchema | boolean;
  prefixItems?: JsonSchema[];
  format?: string;
  pattern?: string;
  minLength?: number;
  maxLength?: number;
  minItems?: number;
  maxItems?: number;
  minimum?: number;
  maximum?: number;
  exclusiveMinimum?: number;
  exclusiveMaximum?: number;
  multipleOf?: number;
  [keyword: string]: unknown;
}

/** A schema's own account of itself. Its hints name helpers by their index. */
export interface Description {
  root: JsonSchema;
  helpers: Helper[];
}

type Converter = Record<Side, (options: { target: string; libraryOptions?: object }) => JsonSchema>;

const known = {
  input: new WeakMap<Schema, Description | undefined>(),
  output: new WeakMap<Schema, Description | undefined>(),
};

/** Through Standard JSON Schema, if the schema's library has that. */
export function descriptionOf(schema: Schema, side: Side = 'input'): Description | undefined {
  if (!known[side].has(schema)) known[side].set(schema, ask(schema, side));
  return known[side].get(schema);
}

function ask(schema: Schema, side: Side): Description | undefined {
  const { vendor, jsonSchema } = schema['~standard'] as { vendor: string; jsonSchema?: Converter };
  const helpers: Helper[] = [];
  try {
    const root = jsonSchema?.[side]({
      target: 'draft-2020-12',
      libraryOptions: libraryOptions(vendor, side, helpers),
    });
    return root && { root, helpers };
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

export function resolveRef(ref: string, root: JsonSchema): JsonSchema | undefined {
  return ref
    .split('/')
    .slice(1)
    .reduce<JsonSchema | undefined>((at, escaped) => {
      const key = escaped.replaceAll('~1', '/').replaceAll('~0', '~');
      return (at?.[key] ?? at?.[unescape(key)]) as JsonSchema | undefined;
    }, root);
}
