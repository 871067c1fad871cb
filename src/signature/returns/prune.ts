// Drops undeclared fields from a result, for the schema libraries that would pass them through.
import { isObject, isPlainObject } from '../../core/options.js';
import type { Branch } from '../branch.js';
import type { Node } from '../dialects.js';
import { Fitter } from '../fits.js';
import type { Shape } from '../shape.js';

/** Narrows `shape` to the branches that `value` fits. If none does, it is kept whole for the schema to reject. */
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

/** Prunes Yup's output. `source` is its input, which still has any stripped field that a `when()` depends on. */
export function pruneForYup(value: unknown, given: Node, source: unknown, parent?: unknown): unknown {
  if (typeof value !== 'object' || value === null || !given) return value;
  // Yup gives no JSON Schema, and its parts may depend on the value.
  const schema = given.resolve({ value: isObject(source) ? source : value, parent });
  const { fields = {}, innerType, spec } = schema;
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
  // A `ref()` has the schema of the sibling that its `key` names.
  const pruned = (name: string): unknown =>
    pruneForYup(value[name], fields[fields[name]?.key ?? name], sources[name], siblings);
  return Object.fromEntries(names.filter((name) => name in value).map((name) => [name, pruned(name)]));
}
