import { isPlainObject } from '../core/options.js';
import type { RequestState } from '../request/context.js';
import { slot } from '../request/slot.js';

/** The fields of a form that failed validation, as they were sent. */
export const submittedFields = slot<Record<string, unknown>>('submitted fields');

interface FormHelpers {
  errorFor(field: string): string;
  valueFor(field: string, fallback?: unknown): unknown;
}

const PASSWORD = /pass(word|wd|phrase|code)|secret|(^|[^a-z])(pass|pwd?|pin)($|[^a-z])/i;

/** `address[city]` and `address.city` name the same field, as do `tags[]` and `tags`. */
function keysOf(field: string): string[] {
  return field.split(/[[\].]+/).filter(Boolean);
}

function sentValue(submitted: Record<string, unknown>, keys: string[]): unknown {
  const wanted = keys.join('.');
  const flat = Object.keys(submitted).find((name) => keysOf(name).join('.') === wanted);
  if (flat !== undefined) return submitted[flat];
  // A JSON body, or the host's own form parser, gives nested objects.
  return keys.reduce<unknown>(
    (at, key) =>
      (isPlainObject(at) || Array.isArray(at)) && Object.hasOwn(at, key)
        ? (at as Record<string, unknown>)[key]
        : undefined,
    submitted,
  );
}

export function formHelpers(state: RequestState): FormHelpers {
  return {
    errorFor(field) {
      const prefix = `${keysOf(field).join('.')}.`;
      return state.errors.find(({ path }) => `${path.join('.')}.`.startsWith(prefix))?.message ?? '';
    },
    valueFor(field, fallback = '') {
      const submitted = submittedFields.get(state);
      if (!submitted) return fallback;
      if (PASSWORD.test(field.replace(/(?<=[a-z])(?=[A-Z])/g, '_'))) return '';
      const value = sentValue(submitted, keysOf(field));
      const isText = (item: unknown): boolean => item !== undefined && typeof item !== 'object';
      return Array.isArray(value) ? value.filter(isText) : isText(value) ? value : '';
    },
  };
}
