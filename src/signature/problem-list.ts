import type { InputProblem, SchemaIssue } from '../core/schema.js';

const MAX_PROBLEMS = 100;
const MAX_KEY = 80;
const MAX_MESSAGE = 500;
/** Each problem repeats its path, so a hundred of them could still be far larger than their request. */
const MAX_CHARACTERS = 24 * 1024;

function cut(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length).replace(/\p{Surrogate}$/u, '')}…` : text;
}

/** Collects a request's validation problems, up to a fixed number and size however large the request is. */
export class ProblemList {
  readonly listed: InputProblem[] = [];
  omitted = 0;
  #characters = 0;

  /** `describe` is not called once the list is full, since some libraries build a message only when asked. */
  add(describe: () => InputProblem): void {
    if (this.listed.length >= MAX_PROBLEMS || this.#characters >= MAX_CHARACTERS) return void this.omitted++;
    const { in: where, path, message } = describe();
    const problem = {
      in: where,
      path: path.map((key) => (typeof key === 'string' ? cut(key, MAX_KEY) : key)),
      message: cut(message, MAX_MESSAGE),
    };
    this.#characters += JSON.stringify(problem).length;
    this.listed.push(problem);
  }

  get summary(): string {
    const shown = this.listed
      .slice(0, 10)
      .map(({ path, message, in: where }) => `${cut(path.join('.'), MAX_MESSAGE) || where}: ${message}`);
    const more = this.listed.length + this.omitted - shown.length;
    return shown.join('; ') + (more > 0 ? `; and ${more} more` : '');
  }
}

export function pathOfIssue({ path = [] }: SchemaIssue): InputProblem['path'] {
  // This uses `Array.from` because ArkType's paths are a subclass of Array whose `map` misbehaves.
  return Array.from(path, (step) => {
    const key = typeof step === 'object' ? step.key : step;
    return typeof key === 'number' ? key : String(key);
  });
}
