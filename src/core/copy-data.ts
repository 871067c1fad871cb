import { isPlainObject } from './options.js';

/** Copies plain objects, lists and dates at any depth, and sets and maps without their members. Instances of other classes, such as files, are shared. */
export function copyData<T>(value: T, copies = new Map<unknown, unknown>()): T {
  if (value instanceof Date) return new Date(value) as T;
  if (value instanceof Set && value.constructor === Set) return new Set(value) as T;
  if (value instanceof Map && value.constructor === Map) return new Map(value) as T;
  const isList = Array.isArray(value) && Object.getPrototypeOf(value) === Array.prototype;
  if (!isList && !isPlainObject(value)) return value;
  if (copies.has(value)) return copies.get(value) as T;
  const copy = (
    isList ? [...value] : Object.setPrototypeOf({ ...value }, Object.getPrototypeOf(value) as object | null)
  ) as Record<string, unknown>;
  copies.set(value, copy);
  for (const key of Object.keys(copy)) copy[key] = copyData(copy[key], copies);
  return copy as T;
}
