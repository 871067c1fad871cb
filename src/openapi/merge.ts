import { isPlainObject } from '../core/options.js';
import type { OpenApiParameter } from './document.js';

/** Merges `given` into `generated`. Objects are merged and arrays replaced, but `parameters` are merged by name. */
export function merge(generated: unknown, given: unknown, key = ''): unknown {
  if (key === 'parameters' && Array.isArray(generated) && Array.isArray(given))
    return mergeParameters(generated, given);
  if (given === undefined) return generated;
  if (!isPlainObject(generated) || !isPlainObject(given) || '$ref' in given) return given;
  // A `$ref` is filled in later, once components have names, so the object must keep its identity.
  if ('$ref' in generated) return Object.assign(generated, given);
  const names = new Set([...Object.keys(generated), ...Object.keys(given)]);
  return Object.fromEntries([...names].map((name) => [name, merge(generated[name], given[name], name)]));
}

function mergeParameters(generated: OpenApiParameter[], given: OpenApiParameter[]): unknown[] {
  const isSame = (ours: OpenApiParameter, theirs: OpenApiParameter): boolean =>
    ours.name === theirs.name && ours.in === (theirs.in ?? ours.in);
  return [
    ...generated.map((ours) =>
      merge(
        ours,
        given.find((theirs) => isSame(ours, theirs)),
      ),
    ),
    // An unmatched entry with no `in` is dropped: it amends a parameter that only the method's other URLs have.
    ...given.filter(
      (theirs) => (theirs.in ?? theirs.$ref) && !generated.some((ours) => isSame(ours, theirs)),
    ),
  ];
}
