import { isObject } from '../core/options.js';
import type { Helper } from './dialects.js';
import type { JsonSchema } from './json-schema.js';
import type { Family, Shape } from './shape.js';

/** The type of a value: those of JSON, plus those that only a schema library can express. */
export type Kind =
  | 'string'
  | 'number'
  | 'boolean'
  | 'null'
  | 'object'
  | 'array'
  | 'date'
  | 'bigint'
  | 'file'
  | 'set'
  | 'map'
  | 'unseen'
  | 'any';

export function kindOf(value: unknown): Kind | undefined {
  const type = typeof value;
  if (type === 'string' || type === 'number' || type === 'boolean' || type === 'bigint') return type;
  if (type !== 'object') return undefined;
  if (value === null) return 'null';
  if (Array.isArray(value)) return 'array';
  return value instanceof Date ? 'date' : value instanceof Blob ? 'file' : 'object';
}

function literalsIn(part: JsonSchema): unknown[] | undefined {
  return 'const' in part ? [part.const] : part.enum;
}

function kindsIn(part: JsonSchema): Kind[] | undefined {
  if (part['x-pecan-kind']) return [part['x-pecan-kind']];
  if (part.format === 'binary') return ['file'];
  const named = literalsIn(part)?.map(kindOf) ?? (part.type === undefined ? undefined : [part.type].flat());
  return named?.map((type) => (type === 'integer' ? 'number' : type) as Kind);
}

function intersection<T>(lists: (T[] | undefined)[]): T[] | undefined {
  const [first, ...others] = lists.filter((list) => list !== undefined);
  return first && [...new Set(first)].filter((item) => others.every((list) => list.includes(item)));
}

/** Returns the kinds of value that every one of `parts` allows. */
export function kindsAllowedBy(parts: readonly JsonSchema[]): Kind[] {
  if (parts.some((part) => part['x-pecan-kind'] === 'unseen')) return ['unseen'];
  return intersection(parts.map(kindsIn)) ?? ['any'];
}

function compile(pattern: string): RegExp {
  for (const flags of ['u', '']) {
    try {
      return new RegExp(pattern, flags);
    } catch {
      // Libraries omit a pattern's flags, so it is tried both with and without `u`.
    }
  }
  return /^/;
}

/** One alternative of a union schema: a value of a single kind that must satisfy every schema in `parts`. */
export class Branch {
  readonly literals: unknown[] | undefined;
  readonly patterns: RegExp[];
  readonly names: ReadonlySet<string>;
  readonly required: string[];
  /** Whether the schema expects properties other than those that it names. */
  readonly isOpen: boolean;
  readonly namePatterns: [RegExp, JsonSchema][];
  /** The number of leading array items that each have their own schema, as in a tuple. */
  readonly prefixLength: number;
  readonly coerces: boolean;
  readonly preprocess: Helper | undefined;
  readonly tests: Helper[];
  readonly #shapes = new Map<string | number | undefined, Shape>();

  constructor(
    readonly kind: Kind,
    readonly parts: readonly JsonSchema[],
    readonly family: Family,
  ) {
    this.literals = intersection(parts.map(literalsIn));
    this.patterns = parts.flatMap(({ pattern }) => (pattern ? compile(pattern) : []));
    this.names = new Set(parts.flatMap(({ properties = {} }) => Object.keys(properties)));
    this.required = [...new Set(parts.flatMap(({ required = [] }) => required))];
    this.namePatterns = parts.flatMap(({ patternProperties = {} }) =>
      Object.entries(patternProperties).map(([pattern, schema]): [RegExp, JsonSchema] => [
        compile(pattern),
        schema,
      ]),
    );
    // An object schema that lists no properties accepts any, unless it forbids additional ones.
    this.isOpen =
      parts.some(({ additionalProperties }) => additionalProperties) ||
      (this.names.size + this.namePatterns.length === 0 &&
        parts.every(({ additionalProperties }) => additionalProperties !== false));
    this.prefixLength = Math.max(0, ...parts.map(({ prefixItems = [] }) => prefixItems.length));
    this.coerces = parts.some((part) => part['x-pecan-coerces']);
    this.preprocess = parts.flatMap((part) => family.helpers[part['x-pecan-preprocess'] ?? -1] ?? [])[0];
    this.tests = parts
      .flatMap((part) => part['x-pecan-tests'] ?? [])
      .flatMap((at) => family.helpers[at] ?? []);
  }

  declares(name: string): boolean {
    return this.isOpen || this.names.has(name) || this.namePatterns.some(([pattern]) => pattern.test(name));
  }

  property(name: string): Shape {
    if (this.names.has(name))
      return this.#shape(name, ({ properties = {} }) =>
        Object.hasOwn(properties, name) ? properties[name] : true,
      );
    const matched = this.namePatterns.filter(([pattern]) => pattern.test(name));
    if (matched.length > 0) return this.family.shapeFor(matched.map(([, schema]) => schema));
    // Undeclared properties share one cache entry, or a client could grow the cache without limit.
    return this.#shape(undefined, ({ additionalProperties: rest }) => !isObject(rest) || rest);
  }

  item(index: number): Shape {
    return this.#shape(
      Math.min(index, this.prefixLength),
      ({ prefixItems, items }) => prefixItems?.[index] ?? items,
    );
  }

  #shape(
    key: string | number | undefined,
    pick: (part: JsonSchema) => JsonSchema | boolean | undefined,
  ): Shape {
    let shape = this.#shapes.get(key);
    if (!shape) this.#shapes.set(key, (shape = this.family.shapeFor(this.parts.map(pick))));
    return shape;
  }
}
