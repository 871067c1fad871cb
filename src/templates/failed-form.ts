import { isPlainObject } from '../core/options.js';
import type { InputProblem } from '../core/schema.js';
import { slot } from '../request/slot.js';

/** A form that failed validation. */
export interface FailedForm {
  /** As they were sent. */
  fields: Record<string, unknown>;
  /** Those whose message the template has asked for. */
  shown: Set<InputProblem>;
}

export const failedForm = slot<FailedForm>('failed form');

/** `address[city]` and `address.city` name the same field, as do `tags[]` and `tags`, or `tags[0]` and `tags-0`. */
export function keysOf(field: string): string[] {
  return field.split(/[[\].]+|-(?=\d+(?:$|[[.-]))/).filter(Boolean);
}

/** Whether `path` leads to the field with these keys, or into it. */
export function leadsTo(path: InputProblem['path'], keys: string[]): boolean {
  const steps = keysOf(path.join('.'));
  return keys.length > 0 && keys.every((key, at) => key === steps[at]);
}

const PASSWORD = /pass(word|wd|phrase|code)|secret|(^|[^a-z])(pass|pwd?|pin)($|[^a-z])/i;

export function isNamedLikePassword(field: string): boolean {
  return PASSWORD.test(field.replace(/(?<=[a-z])(?=[A-Z])/g, '_'));
}

/** What was sent for each field, under any spelling of its name. */
export function sentValues({ fields }: FailedForm): (field: string) => unknown {
  const byKeys = new Map(
    Object.keys(fields)
      .reverse()
      .map((name) => [keysOf(name).join('.'), fields[name]]),
  );
  return (field) => {
    const keys = keysOf(field);
    if (Object.hasOwn(fields, field)) return fields[field];
    // A JSON body, or the host's own form parser, gives nested objects.
    return (
      byKeys.get(keys.join('.')) ??
      keys.reduce<unknown>(
        (at, key) =>
          (isPlainObject(at) || Array.isArray(at)) && Object.hasOwn(at, key)
            ? (at as Record<string, unknown>)[key]
            : undefined,
        fields,
      )
    );
  };
}

export function isText(value: unknown): boolean {
  return value !== undefined && typeof value !== 'object';
}
