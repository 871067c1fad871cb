// What each library is asked to put in its JSON Schema. Left alone, one Date or File would cost every
// other field its description, and what JSON Schema has no word for would look like "anything".
import type { Schema } from '../core/schema.js';
import type { JsonSchema } from './json-schema.js';
import { asHelper, type Preprocess } from './preprocess.js';

export type Side = 'input' | 'output';

/** A function of the schema's own. */
export type Helper = (value: unknown) => unknown;

/** Keywords of ours. They never reach an OpenAPI document. */
export interface Hints {
  /** `unseen` is a value whose parts a schema may read without describing them. */
  'x-pecan-kind'?: 'date' | 'bigint' | 'file' | 'set' | 'map' | 'unseen';
  'x-pecan-coerces'?: true;
  /** What the value goes through before it is checked. */
  'x-pecan-preprocess'?: number;
  /** Further tests that it must pass. */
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

interface ZodSchema extends Schema {
  _zod: {
    def: {
      type: string;
      coerce?: boolean;
      catchall?: unknown;
      in?: ZodSchema;
      transform?: Preprocess;
    };
    bag: { Class?: unknown };
  };
}

function forZod(side: Side, helpers: Helper[]): object {
  function override({ zodSchema, jsonSchema }: { zodSchema: ZodSchema; jsonSchema: JsonSchema }): void {
    const { def, bag } = zodSchema._zod;
    Object.assign(jsonSchema, BY_NAME[def.type] ?? ofClass(bag.Class));
    if (side === 'output') {
      // Closed objects cannot be intersected, and would make each schema's two sides differ.
      if (def.type === 'object' && !def.catchall) delete jsonSchema.additionalProperties;
      return;
    }
    if (def.coerce) jsonSchema['x-pecan-coerces'] = true;
    const first = def.in?._zod.def;
    if (first?.type === 'transform' && first.transform)
      jsonSchema['x-pecan-preprocess'] = helpers.push(asHelper(first.transform)) - 1;
  }
  return { unrepresentable: 'any', override };
}

const CHANGES_TYPE = /^((raw_)?transform|to_(date|number|bigint|boolean|string)|(parse|stringify)_\w+)$/;

function forValibot(side: Side): object {
  type Item = { type: string; class?: unknown };
  return {
    errorMode: 'ignore',
    overrideSchema({ valibotSchema, jsonSchema }: { valibotSchema: Item; jsonSchema: JsonSchema }) {
      const known = BY_NAME[valibotSchema.type] ?? ofClass(valibotSchema.class);
      return known ? { ...jsonSchema, ...known } : undefined;
    },
    overrideAction: ({ valibotAction }: { valibotAction: Item }) =>
      side === 'output' && CHANGES_TYPE.test(valibotAction.type) ? {} : undefined,
  };
}

interface ArkFallback {
  code: string;
  base?: JsonSchema;
  proto?: unknown;
  domain?: string;
  predicate?: (value: unknown, context: object) => unknown;
}

/** What a predicate calls to refuse a value. */
const REFUSING = { mustBe: () => false, reject: () => false, error: () => false };

function forArkType(helpers: Helper[]): object {
  function fallback({ code, base, proto, domain, predicate }: ArkFallback): JsonSchema | undefined {
    if (predicate) {
      const test = helpers.push((value) => predicate(value, REFUSING)) - 1;
      return { ...base, 'x-pecan-tests': [...(base?.['x-pecan-tests'] ?? []), test] };
    }
    const known = code === 'date' ? DATE : domain ? BY_NAME[domain] : ofClass(proto);
    return known ? { ...base, ...known } : base;
  }
  return { fallback };
}

/** What the description needs of the schema's code is added to `helpers`. */
export function libraryOptions(vendor: string, side: Side, helpers: Helper[]): object | undefined {
  if (vendor === 'zod') return forZod(side, helpers);
  if (vendor === 'valibot') return forValibot(side);
  return vendor === 'arktype' ? forArkType(helpers) : undefined;
}
