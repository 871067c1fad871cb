// A schema that was given a model itself has copied the real values out of it.
import { isPlainObject } from '../core/options.js';
import { encodeOutermost, isModel, type JsonRule } from '../json/encode.js';

type Fields = Record<string, unknown>;

const HIDDEN = Symbol('hidden');

/** `checked`, which a schema made of `given`, less whatever the encodings of the models in `given` would not send. */
export function hideMasked(given: unknown, checked: unknown, types: readonly JsonRule[]): unknown {
  // What is still the model itself is encoded when it is sent.
  if (checked === given || !isContainer(checked) || typeof given !== 'object' || given === null)
    return checked;
  if (isModel(given, types)) return restrict(given, given, checked, types);
  const fields = fieldsOf(given);
  return mapFields(checked, (name, value) =>
    isContainer(value) ? hideMasked(fields[name], value, types) : value,
  );
}

/** `exposed` is what the encodings above have put in the place of `given`. */
function restrict(given: unknown, exposed: unknown, checked: unknown, types: readonly JsonRule[]): unknown {
  const isEncoded = typeof exposed === 'object' && exposed !== null && isModel(exposed, types);
  if (!isEncoded && Object.is(exposed, given)) return hideMasked(given, checked, types);
  const encoded = isEncoded ? encodeOutermost(exposed, types) : exposed;
  if (!isContainer(checked)) {
    const isUnchanged =
      checked instanceof Date && given instanceof Date ? +checked === +given : Object.is(checked, given);
    // The encoding and the schema have both changed it, and either may have meant to hide the other's value.
    return isUnchanged ? exposed : HIDDEN;
  }
  if (typeof encoded !== 'object' || encoded === null || encoded instanceof Date) return encoded;
  const [real, shown] = [fieldsOf(given), fieldsOf(encoded)];
  return mapFields(checked, (name, value) => {
    if (Object.hasOwn(shown, name)) return restrict(real[name], shown[name], value, types);
    return name in real ? HIDDEN : value;
  });
}

function isContainer(value: unknown): value is object {
  if (typeof value !== 'object' || value === null) return false;
  return Array.isArray(value) || isPlainObject(value) || value instanceof Set || value instanceof Map;
}

function fieldsOf(value: unknown): Fields {
  if (value instanceof Map) return Object.fromEntries(value) as Fields;
  return (value instanceof Set ? [...value] : Object(value)) as Fields;
}

/** Gives a list for a list or a Set, and otherwise an object, as JSON will. */
function mapFields(container: object, change: (name: string, value: unknown) => unknown): unknown {
  const entries = Object.entries(fieldsOf(container));
  const changed = entries.map(([name, value]) => [name, change(name, value)] as const);
  if (changed.every(([, value], at) => value === entries[at]?.[1])) return container;
  const kept = changed.filter(([, value]) => value !== HIDDEN);
  return Array.isArray(container) || container instanceof Set
    ? kept.map(([, value]) => value)
    : Object.fromEntries(kept);
}
