import { isPlainObject } from '../core/options.js';
import type { OpenApiParameter } from './document.js';

/** `given` over `generated`. Objects are merged and lists replaced, but for `parameters`, which are merged by name. */
export function merge(generated: unknown, given: unknown, key = ''): unknown {
  if (key === 'parameters' && Array.isArray(generated) && Array.isArray(given))
    return mergeParameters(generated, given);
  if (given === undefined) return generated;
  if (!isPlainObject(generated) || !isPlainObject(given) || '$ref' in given) return given;
  // A schema's reference is not complete yet, and so must stay the same object.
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
    // Without `in`, it is about a parameter that only some of the method's URLs have.
    ...given.filter(
      (theirs) => (theirs.in ?? theirs.$ref) && !generated.some((ours) => isSame(ours, theirs)),
    ),
  ];
}
