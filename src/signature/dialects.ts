// The options that each schema library gets when it generates JSON Schema. Without them, one Date or File field would
// make the whole conversion fail, and types that JSON Schema cannot express would look like "anything".
import type { JsonSchema } from './json-schema.js';

/** Whether a JSON Schema describes what a schema accepts or what it produces. */
export type Side = 'input' | 'output';

/** An object inside a schema library. */
// It is `any` because only a few fields are read, and they differ between libraries and versions.
// eslint-disable-next-line @typescript-eslint/no-explicit-any
export type Node = any;

/** A function taken from a user's schema, such as a preprocessor or a predicate. */
export type Helper = (value: unknown, context?: object) => unknown;

/** The keywords that this package adds to JSON Schema for its own use. They never reach an OpenAPI document. */
export interface Hints {
  /** A type that JSON Schema lacks. `unseen` means that the schema may read the value's parts without describing them. */
  'x-pecan-kind'?: 'date' | 'bigint' | 'file' | 'set' | 'map' | 'unseen';
  'x-pecan-coerces'?: true;
  /** The index, among the helpers, of the function that transforms the value before validation. */
  'x-pecan-preprocess'?: number;
  /** The indexes, among the helpers, of further predicates that the value must pass. */
  'x-pecan-tests'?: number[];
}

export const HINT_PREFIX = 'x-pecan-';

const DATE: JsonSchema = { type: 'string', format: 'date-time', 'x-pecan-kind': 'date' };
const BIGINT: JsonSchema = { type: 'string', pattern: '^-?\\d+$', 'x-pecan-kind': 'bigint' };
const FILE: JsonSchema = { type: 'string', format: 'binary', 'x-pecan-kind': 'file' };

const BY_NAME: Record<string, JsonSchema | undefined> = {
  date: DATE,
  bigint: BIGINT,
  file: FILE,
  blob: FILE,
};

function ofClass(type: unknown): JsonSchema | undefined {
  if (type === Date) return DATE;
  return type === Blob || (type as { prototype?: unknown } | undefined)?.prototype instanceof Blob
    ? FILE
    : undefined;
}

function forZod(side: Side, helpers: Helper[]): object {
  function override({ zodSchema, jsonSchema }: { zodSchema: Node; jsonSchema: JsonSchema }): void {
    const { def, bag } = zodSchema._zod;
    Object.assign(jsonSchema, BY_NAME[def.type] ?? ofClass(bag.Class));
    if (side === 'output') {
      // `additionalProperties: false` would break intersections, and make the input and output schemas differ.
      if (def.type === 'object' && !def.catchall) delete jsonSchema.additionalProperties;
      return;
    }
    if (def.coerce) jsonSchema['x-pecan-coerces'] = true;
    const first = def.in?._zod.def;
    if (first?.type === 'transform' && first.transform)
      jsonSchema['x-pecan-preprocess'] = helpers.push(first.transform) - 1;
  }
  return { unrepresentable: 'any', override };
}

const CHANGES_TYPE = /^((raw_)?transform|to_(date|number|bigint|boolean|string)|(parse|stringify)_\w+)$/;

function forValibot(side: Side): object {
  return {
    errorMode: 'ignore',
    overrideSchema({ valibotSchema, jsonSchema }: { valibotSchema: Node; jsonSchema: JsonSchema }) {
      const known = BY_NAME[valibotSchema.type] ?? ofClass(valibotSchema.class);
      return known ? { ...jsonSchema, ...known } : undefined;
    },
    overrideAction: ({ valibotAction }: { valibotAction: Node }) =>
      side === 'output' && CHANGES_TYPE.test(valibotAction.type) ? {} : undefined,
  };
}

/** Recovers the schema that `toStandardJsonSchema` wraps: `overrideSchema` is called for each part, and the root last. */
export function valibotRootOf(schema: Node, side: Side): Node {
  let root: Node;
  const overrideSchema = ({ valibotSchema }: Node): undefined => void (root = valibotSchema);
  const libraryOptions = { errorMode: 'ignore', overrideSchema };
  schema['~standard'].jsonSchema[side]({ target: 'draft-2020-12', libraryOptions });
  return root;
}

/** A stub of the context that an ArkType predicate calls to reject a value. */
const PREDICATE_CONTEXT = { mustBe: () => false, reject: () => false, error: () => false };

function forArkType(helpers: Helper[]): object {
  function fallback({ code, base, proto, domain, predicate }: Node): JsonSchema | undefined {
    if (predicate) {
      const test = helpers.push((value) => predicate(value, PREDICATE_CONTEXT)) - 1;
      return { ...base, 'x-pecan-tests': [...(base?.['x-pecan-tests'] ?? []), test] };
    }
    const known = code === 'date' ? DATE : domain ? BY_NAME[domain] : ofClass(proto);
    return known ? { ...base, ...known } : base;
  }
  return { fallback };
}

/** Returns a library's JSON Schema options. As it converts, the functions that hints refer to are added to `helpers`. */
export function libraryOptions(vendor: string, side: Side, helpers: Helper[]): object | undefined {
  if (vendor === 'zod') return forZod(side, helpers);
  if (vendor === 'valibot') return forValibot(side);
  return vendor === 'arktype' ? forArkType(helpers) : undefined;
}
