import { unescape } from 'node:querystring';
import type { Schema } from '../core/schema.js';
import { isThenable } from '../core/steps.js';
import { libraryOptions, type Helper, type Hints, type Node, type Side } from './dialects.js';

/** A JSON Schema. Only the keywords that this package reads are typed. */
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

/** The JSON Schema of a user's schema, with the functions that its `x-pecan-` keywords refer to by index. */
export interface Description {
  root: JsonSchema;
  helpers: Helper[];
}

const cache = {
  input: new WeakMap<Schema, Description | undefined>(),
  output: new WeakMap<Schema, Description | undefined>(),
};

/** Returns the JSON Schema of `schema`, or undefined if its library cannot give one through Standard JSON Schema. */
export function descriptionOf(schema: Schema, side: Side = 'input'): Description | undefined {
  if (!cache[side].has(schema)) cache[side].set(schema, generate(schema, side));
  return cache[side].get(schema);
}

function generate(schema: Schema, side: Side): Description | undefined {
  const { vendor, jsonSchema } = schema['~standard'] as Node;
  const helpers: Helper[] = [];
  try {
    const root: JsonSchema | undefined = jsonSchema?.[side]({
      target: 'draft-2020-12',
      libraryOptions: libraryOptions(vendor, side, helpers),
    });
    return root && { root, helpers };
  } catch {
    return undefined;
  }
}

/** Whether `schema` accepts `undefined`. JSON Schema cannot express that, so the schema is run to find out. */
export function acceptsAbsence(schema: Schema): boolean {
  try {
    const result = schema['~standard'].validate(undefined);
    if (!isThenable(result)) return !result.issues;
    result.then(undefined, () => {});
  } catch {
    // A transform that throws on undefined does not accept it.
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
