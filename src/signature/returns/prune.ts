// Drops undeclared fields, for the libraries that pass them through.
import { isObject, isPlainObject } from '../../core/options.js';
import type { Branch } from '../branch.js';
import { Fitter } from '../fits.js';
import type { Shape } from '../shape.js';

/** Of `branches`, those that `value` matches. With none, the schema is about to refuse it. */
function matching(value: unknown, branches: Branch[], shape: Shape, fitter: Fitter): Shape {
  const matched = branches.length > 1 ? branches.filter((branch) => fitter.fitsBranch(value, branch)) : [];
  return matched.length > 0 ? shape.family.shapeOf(matched) : shape;
}

export function prune(value: unknown, shape: Shape, fitter = new Fitter()): unknown {
  if (Array.isArray(value) && shape.has('array')) {
    const list = matching(value, shape.arrays, shape, fitter);
    return value.map((item, index) => prune(item, list.item(index), fitter));
  }
  if (!isPlainObject(value) || !shape.has('object')) return value;
  const group = matching(value, shape.objects, shape, fitter);
  const names = Object.keys(value).filter((name) => group.objects.some((branch) => branch.declares(name)));
  return Object.fromEntries(names.map((name) => [name, prune(value[name], group.property(name), fitter)]));
}

/** Yup has no JSON Schema, and a part of it may depend on the value. */
export interface YupSchema {
  resolve(options: { value: unknown; parent: unknown }): YupSchema;
  fields?: Record<string, YupSchema>;
  innerType?: YupSchema;
  /** On a reference to a sibling. */
  key?: string;
  spec?: { types?: YupSchema[] };
}

/** `source` is what `value` was made from. It still has any stripped field that a condition goes by. */
export function pruneForYup(
  value: unknown,
  given: YupSchema | undefined,
  source: unknown,
  parent?: unknown,
): unknown {
  if (typeof value !== 'object' || value === null || !given) return value;
  const {
    fields = {},
    innerType,
    spec,
  } = given.resolve({ value: isObject(source) ? source : value, parent });
  const sources = Object(source) as Record<string, unknown>;
  if (Array.isArray(value))
    return value.map((item, index) =>
      pruneForYup(item, spec?.types?.[index] ?? innerType, sources[index], value),
    );
  const names = Object.keys(fields);
  if (names.length === 0 || !isObject(value)) return value;
  const siblings = Object.fromEntries(
    names.map((name) => [name, name in value ? value[name] : sources[name]]),
  );
  const pruned = (name: string): unknown =>
    pruneForYup(value[name], fields[fields[name]?.key ?? name], sources[name], siblings);
  return Object.fromEntries(names.filter((name) => name in value).map((name) => [name, pruned(name)]));
}
