// A `returns` schema validates each model in its JSON form, and so never sees its private fields. Only what the schema
// reads is encoded, so a cycle or an unloaded relation elsewhere does no harm.
import { isPlainObject } from '../../core/options.js';
import { encodeShallowly, type JsonRule } from '../../json/encode.js';
import { kindOf } from '../branch.js';
import { passes } from '../fits.js';
import { leavesAlone } from '../preprocess.js';
import { fromJson } from '../scalars.js';
import type { Shape } from '../shape.js';
import { LazyView } from './lazy-view.js';

type Fields = Record<string, unknown>;

/** Whether the schema looks inside the value. If not, the value is left as it is, and encoded only when sent. */
function readsParts(shape: Shape): boolean {
  return (
    shape.has('array') ||
    shape.has('set') ||
    shape.has('map') ||
    shape.names.size > 0 ||
    shape.objects.some(({ parts }) => parts.some((part) => part.additionalProperties))
  );
}

/** Whether `shape` describes the JSON encoding of `value`, rather than the instance itself. */
function wantsEncoding(value: unknown, encoded: unknown, shape: Shape): boolean {
  const whole = shape.branches.filter(({ kind, coerces }) => kind === 'any' && !coerces);
  if (whole.some(({ tests }) => tests.length > 0 && tests.every((test) => passes(test, value)))) return false;
  const isSingle = typeof encoded !== 'object' || encoded === null;
  if (whole.some(({ tests }) => tests.length === 0)) return readsParts(shape) && !isSingle;
  const isCoerced =
    isSingle &&
    typeof value === 'object' &&
    !(value instanceof Date) &&
    shape.branches.some(({ coerces }) => coerces);
  return isCoerced || shape.has(kindOf(encoded)) || readsParts(shape);
}

/** Prepares a method's result for its `returns` schema by encoding the models in it. It never changes the result. */
export class Presenter {
  /** Whether any model was replaced by its encoding. */
  hasEncoded = false;

  /** Without `types`, nothing is encoded: instances only become plain objects, so that they can be pruned. */
  constructor(readonly types: readonly JsonRule[] | undefined) {}

  present(value: unknown, shape: Shape, key: string | number = ''): unknown {
    // Encoding a model may have turned a Date into a string, which is turned back if the schema expects a Date.
    if (typeof value === 'string') return this.hasEncoded ? fromJson(value, shape) : value;
    if (typeof value !== 'bigint' && (typeof value !== 'object' || value === null)) return value;
    if (shape.isOnlyObject && this.#isPlainData(value)) return this.#fields(value, shape, value);
    if (
      shape.isOpaque ||
      (typeof value === 'bigint' ? shape.has('bigint') : value instanceof Date && shape.has('date'))
    )
      return value;
    if (!this.types) return typeof value === 'bigint' ? value : this.#contents(value, shape);
    if (shape.has('unseen')) return new LazyView(this.types, false).of(value, key);
    // A preprocessor that transforms an instance is trusted with the real one, as the method is. One that transforms an
    // array or a plain object may only move the models inside it, so those are still encoded.
    if (shape.preprocess && !leavesAlone(shape.preprocess, value))
      return isPlainObject(value) || Array.isArray(value)
        ? new LazyView(this.types, false).of(value, key)
        : value;

    const encoded = encodeShallowly(value, key, this.types);
    if (encoded === value) return typeof value === 'bigint' ? value : this.#contents(value, shape);
    if (encoded instanceof Date) return this.present(encoded, shape, key);
    if (!wantsEncoding(value, encoded, shape)) return value;
    this.hasEncoded = true;
    return typeof encoded === 'object' && encoded !== null ? this.#contents(encoded, shape) : encoded;
  }

  /** Whether `value` is a plain object with no custom encoding, as most database rows are. */
  #isPlainData(value: unknown): value is Fields {
    const { toJSON, __json__ } = value as Fields;
    return !toJSON && !__json__ && !this.types?.length && Object.getPrototypeOf(value) === Object.prototype;
  }

  #contents(value: object, shape: Shape): unknown {
    if (Array.isArray(value)) return shape.has('array') ? this.#items(value, shape) : value;
    if (isPlainObject(value)) return shape.has('object') ? this.#fields(value, shape, value) : value;
    if (value instanceof Set && shape.has('set'))
      return new Set(Array.from(value, (member) => this.#member(member, shape, 'set')));
    if (value instanceof Map && shape.has('map'))
      return new Map(Array.from(value, ([key, member]) => [key, this.#member(member, shape, 'map')]));
    if (value instanceof Set) return shape.has('array') ? this.#items(value, shape) : value;
    if (!shape.has('object') || !readsParts(shape)) return value;
    const fields = (value instanceof Map ? Object.fromEntries(value) : value) as Fields;
    // This instance has no custom encoding, so the getters that the schema names count as fields.
    const copy = { ...fields };
    for (const name of shape.names)
      if (!Object.hasOwn(copy, name) && name in fields) copy[name] = fields[name];
    return this.#fields(copy, shape, undefined);
  }

  #member(member: unknown, { branches, family }: Shape, kind: 'set' | 'map'): unknown {
    const members = branches.flatMap((branch) => (branch.kind === kind ? branch.item(0).branches : []));
    return this.present(member, family.shapeOf(members));
  }

  #items(list: Iterable<unknown>, shape: Shape): unknown[] {
    return Array.from(list, (item, index) => this.present(item, shape.item(index), index));
  }

  /** Presents each field. Pass `fields` as `shared` too if it must be copied rather than changed in place. */
  #fields(fields: Fields, shape: Shape, shared: Fields | undefined): Fields {
    let result = fields;
    for (const name of shape.isOpen ? Object.keys(fields) : shape.names) {
      const field = fields[name];
      if (typeof field !== 'object' && typeof field !== 'bigint' && !this.hasEncoded) continue;
      const shown = this.present(field, shape.property(name), name);
      if (Object.is(shown, field)) continue;
      if (result === shared) result = { ...fields };
      result[name] = shown;
    }
    return result;
  }
}
