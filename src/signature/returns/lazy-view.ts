// When it is not known which fields a `returns` schema reads, it is given a view of the result instead.
import { isPlainObject } from '../../core/options.js';
import { encodeShallowly, ORIGINAL, type JsonRule } from '../../json/encode.js';

type Fields = Record<string | symbol, unknown>;

const FIELD = { enumerable: true, configurable: true };

/** Wraps a method's result so that each part is encoded for JSON only when a schema reads it. */
export class LazyView {
  /** Whether a value such as a Date was left unencoded, so that a retry with `encodesValues` could differ. */
  hasKeptValues = false;
  hasEncoded = false;

  /** With `encodesValues`, dates, bigints, decimals, sets and the like are also shown in their JSON form. */
  constructor(
    readonly types: readonly JsonRule[],
    readonly encodesValues: boolean,
  ) {}

  of(value: unknown, key: string | number = ''): unknown {
    if (typeof value !== 'bigint' && (typeof value !== 'object' || value === null)) return value;
    if (ArrayBuffer.isView(value)) return value;
    const encoded = encodeShallowly(value, key, this.types);
    if (typeof encoded === 'object' && encoded !== null && !(encoded instanceof Date)) {
      this.hasEncoded ||= encoded !== value;
      return this.#contents(encoded, value as object);
    }
    if (this.encodesValues) return encoded instanceof Date ? this.of(encoded, key) : encoded;
    this.hasKeptValues = true;
    // An instance that encodes to a scalar, such as a decimal, gets a proxy with no fields.
    return typeof value === 'bigint' || value instanceof Date || value instanceof URL
      ? value
      : this.#proxy({}, {}, value as Fields);
  }

  #contents(encoded: object, model: object): unknown {
    if (Array.isArray(encoded)) return encoded.map((item, index) => this.of(item, index));
    if (encoded instanceof Set || encoded instanceof Map) {
      this.hasKeptValues = true;
      if (encoded instanceof Set) {
        const items = [...(encoded as Set<unknown>)].map((item, index) => this.of(item, index));
        return this.encodesValues ? items : new Set(items);
      }
      const entries = [...(encoded as Map<string, unknown>)].map(
        ([name, item]) => [name, this.of(item, name)] as const,
      );
      return this.encodesValues ? Object.fromEntries(entries) : new Map(entries);
    }
    const fields = this.#lazyCopy(encoded as Fields);
    return encoded === model && isPlainObject(model)
      ? fields
      : this.#proxy(fields, encoded as Fields, model as Fields);
  }

  #lazyCopy(source: Fields): Fields {
    const copy = { ...source };
    for (const name of Object.keys(copy)) {
      const field = copy[name];
      if (typeof field !== 'bigint' && (typeof field !== 'object' || field === null)) continue;
      const set = (value: unknown): unknown =>
        Object.defineProperty(copy, name, { ...FIELD, writable: true, value })[name];
      Object.defineProperty(copy, name, { ...FIELD, get: () => set(this.of(field, name)), set });
    }
    return copy;
  }

  /** Returns a proxy that has the model's class and methods, but only the fields of its JSON encoding. */
  #proxy(fields: Fields, encoded: Fields, model: Fields): object {
    const inherited = (name: string | symbol): unknown => {
      if (name === ORIGINAL) return model;
      const member = model[name];
      if (typeof member === 'function') return name === 'constructor' ? member : member.bind(model);
      return this.of(encoded === model ? member : encoded[name], String(name));
    };
    return new Proxy(fields, {
      getPrototypeOf: () => Object.getPrototypeOf(model) as object | null,
      has: (_fields, name) => name in fields || name in encoded,
      get: (_fields, name) => (Object.hasOwn(fields, name) ? fields[name] : inherited(name)),
    });
  }
}
