import { aBoolean, aFunction, between, checkOptions } from '../core/options.js';
import { aSchema, type InputProblem, type Schema } from '../core/schema.js';
import { existingState, type Context, type RequestState } from '../request/context.js';
import { aMediaType } from '../request/media-types.js';
import { slot } from '../request/slot.js';

/** An error answer, in the terms of RFC 9457. The members of `abort`'s `data` stand beside these. */
export interface Problem {
  type: string;
  title: string;
  status: number;
  detail?: string;
  errors?: readonly InputProblem[];
  /** How many more there are than `errors` lists. */
  omitted?: number;
  [member: string]: unknown;
}

/** One error format for an API. Give the same object to the router, `signature` and `openApi`. */
export interface ProblemOptions {
  /** The status for input that fails its schemas. 400 unless given. */
  invalidStatus?: number;
  /** Gives the JSON body. */
  format?: (problem: Problem, context: Context) => unknown;
  /** `application/json` with `format`, and otherwise `application/problem+json`. */
  contentType?: string;
  /** What `format` gives, for OpenAPI. */
  schema?: Schema;
  /** Report other errors too, and answer them with a 500 in this format. */
  unexpected?: boolean;
}

export function checkProblemOptions(where: string, options: ProblemOptions = {}): void {
  checkOptions(`${where}: problems`, options, {
    invalidStatus: between(400, 499),
    format: aFunction,
    contentType: aMediaType,
    schema: aSchema,
    unexpected: aBoolean,
  });
}

export const PROBLEM_JSON = 'application/problem+json';

export function problemTypeOf({ contentType, format }: ProblemOptions = {}): string {
  return contentType ?? (format ? 'application/json' : PROBLEM_JSON);
}

/** How the router or the `signature` that has a request writes what is not a method's result. */
export interface AnswerStyle {
  problems: ProblemOptions | undefined;
  /** With the application's rules for JSON. */
  toJson(value: unknown, state: RequestState): string;
}

export const answerStyle = slot<AnswerStyle>('answer style');

export function toJsonFor(req: RequestState['req'], value: unknown): string {
  const state = existingState(req);
  const style = state && answerStyle.get(state);
  return style ? style.toJson(value, state) : JSON.stringify(value);
}
