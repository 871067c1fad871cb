// What a `returns` schema is shown of a result: each model as JSON would have it, and not its private fields.
// Only what the schema reads is encoded, so a cycle or an unloaded relation beside it does no harm.
import { isPlainObject } from '../../core/options.js';
import { encodeShallowly, type JsonRule } from '../../json/encode.js';
import { kindOf } from '../branch.js';
import { passes } from '../fits.js';
import { leavesAlone } from '../preprocess.js';
import { fromJson } from '../scalars.js';
import type { Shape } from '../shape.js';
import { LazyView } from './lazy-view.js';

type Fields = Record<string, unknown>;

/** Otherwise an object is checked whole, and goes on as it is, to be encoded when it is sent. */
function readsParts(shape: Shape): boolean {
  return (
    shape.has('array') ||
    shape.has('set') ||
    shape.has('map') ||
    shape.names.size > 0 ||
    shape.objects.some(({ parts }) => parts.some((part) => part.additionalProperties))
  );
}

/** Whether `shape` is about what `value` is encoded as, and not about the instance. */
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

/** Copies only what it must change. */
export class Presenter {
  /** Whether any model was replaced by its encoding. */
  hasEncoded = false;

  /** Without `types` nothing is encoded, and instances are only made plain, to be pruned. */
  constructor(readonly types: readonly JsonRule[] | undefined) {}

  present(value: unknown, shape: Shape, key: string | number = ''): unknown {
    // A model's encoding may have turned a Date into text, ahead of a schema that asks for the Date.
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
    // Code that makes something else of an instance is trusted, as the method is. Models within a list or a group may only be moved.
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

  /** The usual row, which has nothing to encode. */
  #isPlainData(value: unknown): value is Fields {
    const { toJSON, __json__ } = value as Fields;
    return !toJSON && !__json__ && !this.types?.length && Object.getPrototypeOf(value) === Object.prototype;
  }

  #contents(value: object, shape: Shape): unknown {
    if (Array.isArray(value)) return shape.has('array') ? this.#items(value, shape) : value;
    if (isPlainObject(value)) return shape.has('object') ? this.#fields(value, shape, value) : value;
    if (value instanceof Set && shape.has('set'))
      return new Set([...(value as Set<unknown>)].map((member) => this.#member(member, shape, 'set')));
    if (value instanceof Map && shape.has('map'))
      return new Map(
        [...(value as Map<unknown, unknown>)].map(([key, member]) => [
          key,
          this.#member(member, shape, 'map'),
        ]),
      );
    if (value instanceof Set)
      return shape.has('array') ? this.#items([...(value as Set<unknown>)], shape) : value;
    if (!shape.has('object') || !readsParts(shape)) return value;
    const fields = (value instanceof Map ? Object.fromEntries(value) : value) as Fields;
    // With no encoding to hide them, its getters are fields like any others.
    const copy = { ...fields };
    for (const name of shape.names)
      if (!Object.hasOwn(copy, name) && name in fields) copy[name] = fields[name];
    return this.#fields(copy, shape, undefined);
  }

  #member(member: unknown, { branches, family }: Shape, kind: 'set' | 'map'): unknown {
    return this.present(
      member,
      family.shapeOf(branches.flatMap((branch) => (branch.kind === kind ? branch.item(0).branches : []))),
    );
  }

  #items(list: unknown[], shape: Shape): unknown[] {
    let result = list;
    for (let index = 0; index < list.length; index++) {
      const shown = this.present(list[index], shape.item(index), index);
      if (Object.is(shown, list[index])) continue;
      if (result === list) result = Array.from(list);
      result[index] = shown;
    }
    return result;
  }

  /** `shared` is `fields` if that must not be changed. */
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
