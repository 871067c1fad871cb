import { httpError, type HttpError } from '../core/http-errors.js';
import { isPlainObject } from '../core/options.js';
import type { InputProblem, Schema, SchemaIssue } from '../core/schema.js';
import { settle, type Steps } from '../core/steps.js';
import { refuseUnreadBody } from '../request/body.js';
import type { RequestState } from '../request/context.js';
import { essenceOf, FORM, hasBody, isBodyUnread, MULTIPART } from '../request/media-types.js';
import { convert } from './convert.js';
import { nest } from './nest.js';
import { ProblemList } from './problem-list.js';
import { shapeOf } from './shape.js';

export type InvalidInput = HttpError & { problems: InputProblem[] };

export function isInvalidInput(error: unknown): error is InvalidInput {
  return error instanceof Error && 'problems' in error;
}

export function isFormBody({ req }: RequestState): boolean {
  const type = essenceOf(req.headers['content-type']);
  return type === FORM || type === MULTIPART;
}

export function pathOfIssue({ path = [] }: SchemaIssue): InputProblem['path'] {
  // Array.from, because ArkType's paths are a subclass whose `map` misbehaves.
  return Array.from(path, (step) => {
    const key = typeof step === 'object' ? step.key : step;
    return typeof key === 'number' ? key : String(key);
  });
}

/** Validates one request's input, and gathers its problems before it refuses. */
export class Input {
  readonly #problems = new ProblemList();

  constructor(readonly state: RequestState) {}

  refuse(where: InputProblem['in'], path: InputProblem['path'], message: string): undefined {
    this.#problems.add(() => ({ in: where, path, message }));
    return undefined;
  }

  *validate(
    schema: Schema,
    value: unknown,
    where: InputProblem['in'],
    path: InputProblem['path'] = [],
  ): Steps<unknown> {
    const result = yield* settle(schema['~standard'].validate(value));
    if (!result.issues) return result.value;
    for (const issue of result.issues)
      this.#problems.add(() => ({
        in: where,
        path: [...path, ...pathOfIssue(issue)],
        message: issue.message,
      }));
    return undefined;
  }

  /** Validates fields that arrived as text. */
  *fields(schema: Schema, fields: Record<string, unknown>, where: InputProblem['in']): Steps<unknown> {
    const shape = shapeOf(schema);
    const { _method, ...sent } = fields;
    return yield* this.validate(
      schema,
      shape ? convert(nest(sent, shape), shape, where === 'body') : sent,
      where,
    );
  }

  *body(schema: Schema): Steps<unknown> {
    const { req } = this.state;
    if (isBodyUnread(req)) refuseUnreadBody(req);
    const body: unknown = hasBody(req) ? req.body : undefined;
    // A form whose boxes are all unticked has no bytes at all.
    if (isFormBody(this.state) && (body === undefined || isPlainObject(body)))
      return yield* this.fields(schema, body ?? {}, 'body');
    return yield* this.validate(schema, body, 'body');
  }

  /** Throws the 400 that lists the problems, if there are any. */
  finish(): void {
    const { listed: problems, omitted } = this.#problems;
    if (problems.length === 0) return;
    this.state.errors = problems;
    throw Object.assign(httpError(400, this.#problems.summary), { problems }, omitted > 0 && { omitted });
  }
}
