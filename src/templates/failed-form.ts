import { isPlainObject } from '../core/options.js';
import type { InputProblem } from '../core/schema.js';
import type { RequestState } from '../request/context.js';
import { MAX_PARAMETERS, partialForm } from '../request/form.js';
import { slot } from '../request/slot.js';

/** A form that failed validation. */
export interface FailedForm {
  /** The query and body fields as the client sent them, before any conversion. */
  fields: Record<string, unknown>;
  /** The names of the form's own fields: those in the body, or those in the query if there is no parsed body. */
  sentNames: string[];
  /** Whether reading stopped at a limit, so that a field which is absent may have been on its way. */
  isPartial: boolean;
  /** The problems that the template has shown with `errorFor`, which `fillForm` must not repeat. */
  shown: Set<InputProblem>;
}

export const failedForm = slot<FailedForm>('failed form');

/** Escaping and parsing make a page many times as large as its text. */
const MOST_CHARACTERS = 1024 * 1024;

export function keepFailedForm(state: RequestState): FailedForm {
  const partial = partialForm.get(state);
  const body: unknown = partial ?? state.req.body;
  return failedForm.set(state, {
    fields: { ...state.query, ...(isPlainObject(body) && refillable(body)) },
    sentNames: Object.keys(isPlainObject(body) ? body : state.query).slice(0, MAX_PARAMETERS),
    isPartial: partial !== undefined,
    shown: new Set<InputProblem>(),
  });
}

/** Leaves out the fields that would take it beyond what an ordinary form can send. */
function refillable(body: Record<string, unknown>): Record<string, unknown> {
  let room = { values: MAX_PARAMETERS, characters: MOST_CHARACTERS };
  function fits(value: unknown): boolean {
    const parts = Array.isArray(value) || isPlainObject(value) ? Object.values(value) : [];
    if (parts.length > 0) return parts.every(fits);
    room.characters -= typeof value === 'string' ? value.length : 0;
    return (value instanceof Blob || --room.values >= 0) && room.characters >= 0;
  }
  const names = Object.keys(body).filter((name) => {
    const before = { ...room };
    return fits(body[name]) || ((room = before), false);
  });
  return Object.fromEntries(names.map((name) => [name, body[name]]));
}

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

/** Restores the submitted indexes in `path`, since `lines[2]` and `lines[7]` were validated as items 0 and 1. */
export function asSent(path: InputProblem['path'], sentKeys: string[][]): InputProblem['path'] {
  return path.reduce<InputProblem['path']>((above, step) => {
    if (typeof step !== 'number') return [...above, step];
    const keys = keysOf(above.join('.'));
    const indexes = sentKeys
      .filter((sent) => keys.every((key, at) => key === sent[at]))
      .map((sent) => Number(sent[keys.length]));
    return [...above, [...new Set(indexes)].filter(Number.isInteger).sort((a, b) => a - b)[step] ?? step];
  }, []);
}
