import { isPlainObject } from '../core/options.js';
import type { InputProblem } from '../core/schema.js';
import { slot } from '../request/slot.js';

/** A form that failed validation. */
export interface FailedForm {
  /** The query and body fields as the client sent them, before any conversion. */
  fields: Record<string, unknown>;
  /** The names of the form's own fields: those in the body, or those in the query if there is no parsed body. */
  sentNames: string[];
  /** The problems that the template has shown with `errorFor`, which `fillForm` must not repeat. */
  shown: Set<InputProblem>;
}

export const failedForm = slot<FailedForm>('failed form');

/** Splits a field name into keys, so that aliases such as `a[b]` and `a.b`, or `tags[0]` and `tags-0`, are equal. */
export function keysOf(field: string): string[] {
  return field.split(/[[\].]+|-(?=\d+(?:$|[[.-]))/).filter(Boolean);
}

function dotted(name: string): string {
  return name
    .split(/[[\].]+/)
    .filter(Boolean)
    .join('.');
}

/** Returns how many leading keys of `path` make up the name `field`, or 0 if none do. Only an index may follow a dash. */
export function stepsTo(field: string, path: InputProblem['path']): number {
  let rest = dotted(field);
  for (const [at, step] of path.entries()) {
    const key = dotted(String(step));
    if (rest === key) return at + 1;
    if (!rest.startsWith(`${key}.`) && !(rest.startsWith(`${key}-`) && typeof path[at + 1] === 'number'))
      break;
    rest = rest.slice(key.length + 1);
  }
  return 0;
}

const PASSWORD = /pass(word|wd|phrase|code)|secret(?!ar)|(^|[^a-z])((user)?pass|pwd?|pin)($|[^a-z])/i;

export function isNamedLikePassword(field: string): boolean {
  return PASSWORD.test(field.replace(/(?<=[a-z])(?=[A-Z])/g, '_'));
}

/** Returns a function that looks up the submitted value of a field, under any alias of its name. */
export function sentValues({ fields }: Pick<FailedForm, 'fields'>): (field: string) => unknown {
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
