import { aBoolean, aFunction, between, checkOptions } from '../core/options.js';
import { aSchema, type InputProblem, type Schema } from '../core/schema.js';
import { existingState, type Context, type RequestState } from '../request/context.js';
import { aMediaType } from '../request/media-types.js';
import { slot } from '../request/slot.js';

/** The body of an error response, as in RFC 9457. The members of `abort`'s `data` are added to it. */
export interface Problem {
  type: string;
  title: string;
  status: number;
  detail?: string;
  errors?: readonly InputProblem[];
  /** The number of further problems that were left out of `errors`. */
  omitted?: number;
  [member: string]: unknown;
}

/** One error format for an API. Give the same object to the router, `signature` and `openApi`. */
export interface ProblemOptions {
  /** The status for input that fails its schemas. The default is 400. */
  invalidStatus?: number;
  /** Turns a problem into the JSON body to send. It cannot be async. */
  format?: (problem: Problem, context: Context) => unknown;
  /** The type of JSON errors. The default is `application/json` with `format`, and else `application/problem+json`. */
  contentType?: string;
  /** Describes the body that `format` returns, for the OpenAPI document. */
  schema?: Schema;
  /** Whether to report errors that are not HTTP errors, and answer them with a 500 in this format. */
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

/** How errors and server-sent events are encoded by the router or the `signature` that is serving a request. */
export interface AnswerStyle {
  problems: ProblemOptions | undefined;
  /** Encodes a value with the application's rules for JSON. */
  toJson(value: unknown, state: RequestState): string;
}

export const answerStyle = slot<AnswerStyle>('answer style');

export function toJsonFor(req: RequestState['req'], value: unknown): string {
  const state = existingState(req);
  const style = state && answerStyle.get(state);
  return style ? style.toJson(value, state) : JSON.stringify(value);
}
