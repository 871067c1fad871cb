import { httpError, isHttpError, type HttpError } from '../core/http-errors.js';
import { checkValue, isPlainObject, type Rule } from '../core/options.js';
import type { InputProblem } from '../core/schema.js';
import { storage, type RequestState } from '../request/context.js';
import { answerStyle } from '../response/answer-style.js';
import { keysOf } from '../templates/failed-form.js';
import { ProblemList } from './problem-list.js';

/** The HTTP error for input that fails its schemas, with the list of what is wrong. */
export type InvalidInput = HttpError & { problems: InputProblem[] };

export function isInvalidInput(error: unknown): error is InvalidInput {
  return isHttpError(error) && Array.isArray(error.problems);
}

export function invalidInput(
  { listed: problems, omitted, summary }: ProblemList,
  state: RequestState | undefined,
): InvalidInput {
  if (state) state.errors = problems;
  const status = (state && answerStyle.get(state)?.problems?.invalidStatus) ?? 400;
  return Object.assign(httpError(status, summary), { problems }, omitted > 0 && { omitted });
}

const aMessage = (value: unknown): boolean => typeof value === 'string' && value !== '';
const someMessages: Rule = [
  'a message, or an object with at least one, by field name',
  (value) => {
    const given = (isPlainObject(value) ? Object.values(value) : [value]).filter((one) => one !== undefined);
    return given.length > 0 && given.every(aMessage);
  },
];

/**
 * Refuses the request's input as a schema would: with a rollback, and then `errors` in JSON or the `errorHandler` page.
 * Give a message for each field, or one alone for the whole form.
 * @example if (await isTaken(name)) invalid({ name: 'That name is taken' });
 */
export function invalid(messages: string | Readonly<Record<string, string | undefined>>): never {
  checkValue('invalid: its argument', messages, someMessages);
  const state = storage.getStore()?.state;
  const where = state?.req.method === 'GET' || state?.req.method === 'HEAD' ? 'query' : 'body';
  const problems = new ProblemList();
  for (const [field, message] of Object.entries(typeof messages === 'string' ? { '': messages } : messages)) {
    const path = keysOf(field).map((key) => (/^\d{1,9}$/.test(key) ? Number(key) : key));
    if (message !== undefined) problems.add(() => ({ in: where, path, message }));
  }
  throw invalidInput(problems, state);
}
