import { PecanError } from '../core/errors.js';
import { checkOptions, listOf, type Rule } from '../core/options.js';

/** A class, and the function that turns its instances into something that JSON can hold. */
// The value is `any` because each rule's function takes an instance of its own class.
// eslint-disable-next-line @typescript-eslint/no-explicit-any
export type JsonRule = readonly [type: { prototype: unknown }, encode: (value: any) => unknown];

/** The options of `encodeJson` and `jsonify`, and the router's `json` option. */
export interface JsonOptions {
  /** How to encode classes that you cannot change: `[[Money, (money) => money.format()]]`. */
  types?: readonly JsonRule[];
}

const aRule: Rule = [
  'a [class, function] pair',
  (value) => Array.isArray(value) && value.length === 2 && value.every((part) => typeof part === 'function'),
];

export function checkJsonOptions(where: string, options: JsonOptions): void {
  checkOptions(where, options, { types: listOf(aRule) });
}

/** The key under which a proxy exposes the model that it wraps, since a rule must be given the real instance. */
export const ORIGINAL = Symbol('original');

function originalOf(value: object): object {
  return (value as { [ORIGINAL]?: object })[ORIGINAL] ?? value;
}

/** Only data this deep is searched for cycles, which spares ordinary data the bookkeeping. */
const SUSPICIOUS_DEPTH = 100;
const TOO_DEEP = Symbol('too deep');

type Key = string | number;
type Encodable = Record<string, unknown> & { __json__?: () => unknown; toJSON?: (key: string) => unknown };

/**
 * Applies custom encodings, copying only what changes, so plain data costs one scan and `JSON.stringify` stays
 * native.
 */
class Simplifier {
  constructor(
    readonly types: readonly JsonRule[],
    readonly ancestors?: Map<object, Key>,
  ) {}

  value(value: unknown, key: Key, depth: number): unknown {
    if (typeof value === 'bigint') return this.bigint(value);
    if (typeof value !== 'object' || value === null) return value;
    const { ancestors } = this;
    if (!ancestors) {
      if (depth > SUSPICIOUS_DEPTH) throw TOO_DEEP;
      return this.object(value as Encodable, key, depth + 1);
    }
    if (ancestors.has(value)) throw cycleError([...ancestors.values(), key]);
    ancestors.set(value, key);
    const result = this.object(value as Encodable, key, depth + 1);
    ancestors.delete(value);
    return result;
  }

  bigint(value: bigint): unknown {
    const rule = this.types.find(([type]) => type === BigInt);
    const encoded = rule ? rule[1](value) : value;
    if (typeof encoded !== 'bigint') return encoded;
    return 'toJSON' in BigInt.prototype ? encoded : encoded.toString();
  }

  object(value: Encodable, key: Key, depth: number): unknown {
    for (let at = 0; at < this.types.length; at++) {
      const [type, encode] = this.types[at] as JsonRule;
      if (value instanceof (type as typeof Object))
        return this.converted(value, encode(originalOf(value)), key, depth);
    }
    if (typeof value.__json__ === 'function') return this.converted(value, value.__json__(), key, depth);
    if (typeof value.toJSON !== 'function') return this.contents(value, depth);
    if (value.toJSON === Date.prototype.toJSON) return value;
    const result = value.toJSON(String(key)) as Encodable | undefined;
    // As in JSON.stringify, toJSON is not called again on the value that toJSON returned.
    if (typeof result?.toJSON === 'function') return this.contents({ ...result, toJSON: undefined }, depth);
    return this.converted(value, result, key, depth);
  }

  converted(value: Encodable, result: unknown, key: Key, depth: number): unknown {
    return result === value
      ? this.contents(value, depth)
      : this.value(result, this.ancestors ? '' : key, depth);
  }

  contents(value: Encodable, depth: number): unknown {
    if (Array.isArray(value)) return this.items(value, depth);
    if (value.constructor !== Object) {
      if (value instanceof Set) return this.items([...(value as Set<unknown>)], depth);
      if (value instanceof Map) return this.fields(Object.fromEntries(value) as Encodable, depth);
      if (value instanceof URLSearchParams) return fromSearchParams(value);
    }
    return this.fields(value, depth);
  }

  items(list: unknown[], depth: number): unknown[] {
    let result = list;
    for (let index = 0; index < list.length; index++) {
      const item = list[index];
      if (typeof item !== 'object' && typeof item !== 'bigint') continue;
      const simple = this.value(item, index, depth);
      if (simple === item) continue;
      if (result === list) result = Array.from(list);
      result[index] = simple;
    }
    return result;
  }

  fields(object: Encodable, depth: number): Encodable {
    let result = object;
    for (const name in object) {
      const field = object[name];
      if (typeof field !== 'object' && typeof field !== 'bigint') continue;
      if (!Object.prototype.hasOwnProperty.call(object, name)) continue;
      const simple = this.value(field, name, depth);
      if (simple === field) continue;
      if (result === object) result = { ...object };
      result[name] = simple;
    }
    return result;
  }
}

function fromSearchParams(params: URLSearchParams): object {
  const valueOf = (values: string[]): unknown => (values.length === 1 ? values[0] : values);
  return Object.fromEntries([...new Set(params.keys())].map((name) => [name, valueOf(params.getAll(name))]));
}

function cycleError(keys: Key[]): PecanError {
  const path = keys.map((key) => (typeof key === 'number' ? `[${key}]` : key && `.${key}`)).join('');
  return new PecanError(
    'PECAN_JSON_CYCLE',
    `Cannot encode a cycle: $${path} contains itself. Leave it out with __json__().`,
  );
}

/** Applies the rules, `__json__` or `toJSON` to `value` itself, and leaves its fields and items unencoded. */
export function encodeShallowly(value: object | bigint, key: Key, types: readonly JsonRule[]): unknown {
  if (typeof value === 'bigint') return new Simplifier(types).bigint(value);
  const model = value as Encodable;
  const rule = types.length > 0 && types.find(([type]) => model instanceof (type as typeof Object));
  if (rule || typeof model.__json__ === 'function')
    return encodeAgain(model, rule ? rule[1](originalOf(model)) : model.__json__?.(), key, types);
  if (typeof model.toJSON !== 'function')
    return model instanceof URLSearchParams ? fromSearchParams(model) : model;
  const result = model.toJSON(String(key)) as Encodable | undefined;
  if (typeof result?.toJSON !== 'function') return encodeAgain(model, result, key, types);
  const { toJSON, ...fields } = result;
  return fields;
}

function encodeAgain(model: object, result: unknown, key: Key, types: readonly JsonRule[]): unknown {
  // A Date is not encoded further, since a schema may expect the Date itself.
  const isDone = result === model || typeof result !== 'object' || result === null || result instanceof Date;
  return isDone ? result : encodeShallowly(result, key, types);
}

/** Converts `value` to data that `JSON.stringify` can encode. It throws if the value contains a cycle. */
export function simplify(value: unknown, types: readonly JsonRule[]): unknown {
  try {
    return new Simplifier(types).value(value, '', 0);
  } catch (error) {
    if (error !== TOO_DEEP) throw error;
    return new Simplifier(types, new Map()).value(value, '', 0);
  }
}

/**
 * Works like `JSON.stringify`, but also encodes `types`, `__json__()`, BigInt, Set, Map and URLSearchParams.
 * @example encodeJson({ ids: new Set([1n]) }); // '{"ids":["1"]}'
 */
export function encodeJson(value: unknown, options?: JsonOptions): string {
  if (options) checkJsonOptions('encodeJson', options);
  return JSON.stringify(simplify(value, options?.types ?? []));
}
