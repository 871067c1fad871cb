import type { Request, RequestHandler, Response } from 'express';
import type { ResultOf } from '../controllers/handler-types.js';
import { isHttpError, Redirect } from '../core/http-errors.js';
import { aFunction, anObject, checkOptions, checkValue } from '../core/options.js';
import { aSchema, type OutputOf, type Schema } from '../core/schema.js';
import { run, settle, type Steps } from '../core/steps.js';
import { warn } from '../core/warnings.js';
import { answer } from '../hooks/answer.js';
import { existingHookRun, handleThrown } from '../hooks/hook-run.js';
import { styleOf } from '../json/jsonify.js';
import { BodyReader, DEFAULT_BODY_LIMIT } from '../request/body.js';
import { stateOf, storage, type RequestState } from '../request/context.js';
import { answerStyle, checkProblemOptions, type ProblemOptions } from '../response/answer-style.js';
import { clearFreshness, lateErrorHandler, sendHttpError, sendUnexpected } from '../response/problem.js';
import { isWebResponse } from '../response/stream.js';
import { Responder, type ResultSettings } from '../results/responder.js';
import { checkSchemas, Input } from './input.js';
import { opaqueSchemasAmong } from './opaque-schemas.js';
import { ResultFilter } from './returns/result-filter.js';

/** The schemas for a plain route's input and result. A part that has no schema is not validated. */
export interface Signature {
  /** Validates the path parameters, after converting their text to the types that it expects. */
  params?: Schema;
  /** Validates the query parameters, which are converted in the same way. */
  query?: Schema;
  /** Validates the body, whether it is JSON or a form. */
  body?: Schema;
  /** Validates the request's headers. Write their names in lower case. */
  headers?: Schema;
  /** Checks the handler's result, and drops the fields that it does not declare. */
  returns?: Schema;
  /** Sets the format of the route's error responses. */
  problems?: ProblemOptions;
}

type Part<S, Key extends string, Otherwise> =
  S extends Record<Key, infer Of extends Schema> ? OutputOf<Of> : Otherwise;

/** A request's input: validated where `S` has a schema for it, and otherwise as Express gives it. */
export type SignatureInput<S> = {
  params: Part<S, 'params', Request['params']>;
  query: Part<S, 'query', Request['query']>;
  body: Part<S, 'body', unknown>;
} & (S extends { headers: infer Of extends Schema } ? { headers: OutputOf<Of> } : unknown);

const reader = new BodyReader(DEFAULT_BODY_LIMIT);
const saidAlready = new Set<string>();

/**
 * Gives a plain Express route validated input and a checked result.
 * @example
 * app.get('/books/:id', signature({ params: z.object({ id: z.int() }) }, ({ params }) => shelf.find(params.id)));
 */
export function signature<S extends Signature>(
  schemas: S,
  handler: (input: SignatureInput<S>, req: Request, res: Response) => ResultOf<S>,
): RequestHandler {
  checkOptions('signature', schemas, {
    params: aSchema,
    query: aSchema,
    body: aSchema,
    headers: aSchema,
    returns: aSchema,
    problems: anObject,
  });
  checkProblemOptions('signature', schemas.problems);
  const style = styleOf(schemas.problems, []);
  checkValue('signature: the handler', handler, aFunction);
  checkSchemas('signature', schemas);
  const resultFilter = schemas.returns && new ResultFilter(schemas.returns);
  const warning = resultFilter?.warningFor('signature');
  if (warning) warn(warning);
  for (const opaque of opaqueSchemasAmong([schemas.params, schemas.query, schemas.body, schemas.headers])) {
    if (!saidAlready.has(opaque.message)) warn(opaque);
    saidAlready.add(opaque.message);
  }

  let hasWarned = false;
  const settings: ResultSettings = {
    jsonTypes: [],
    warnOnce(bypass) {
      if (!hasWarned) warn(bypass);
      hasWarned = true;
    },
  };

  function* call(state: RequestState): Steps<void> {
    const { req, res } = state;
    const input = new Input(state);
    const reading = reader.begin(state);
    if (reading) reader.finish(state, (yield reading) as Buffer);
    const params = schemas.params ? yield* input.fields(schemas.params, req.params, 'path') : req.params;
    const query = schemas.query ? yield* input.fields(schemas.query, state.query, 'query') : req.query;
    const body: unknown = schemas.body ? yield* input.body(schemas.body) : req.body;
    const headers = schemas.headers && { headers: yield* input.headers(schemas.headers) };
    input.finish();
    const hookRun = existingHookRun(state);
    if (hookRun?.isWaitingForParser) {
      yield* hookRun.afterParser();
      if (res.headersSent) return;
    }

    const label = `The handler of ${req.method} ${String(req.route?.path)}`;
    // As with `res.json`, a Content-Type that a middleware has set is kept, unless the result is a Blob with its own.
    const format = { template: undefined, type: 'application/json', contentType: res.get('Content-Type') };
    const responder = new Responder(state, settings, { label, resultFilter, isTextJson: true }, format);
    const result = handler({ params, query, body, ...headers } as SignatureInput<S>, req, res);
    const value = yield* settle<unknown>(result);
    if (value instanceof Blob && value.type) format.contentType = undefined;
    yield* responder.respond(value) ?? [];
  }

  function* serve(state: RequestState, next: (error?: unknown) => void): Steps<void> {
    answerStyle.set(state, style);
    state.beginWork();
    try {
      yield* call(state);
    } catch (thrown) {
      const outcome = yield* handleThrown(state, thrown);
      if (!state.res.headersSent && !(outcome instanceof Redirect)) clearFreshness(state.res);
      if (isHttpError(outcome) && !state.res.headersSent) sendHttpError(state, outcome, true);
      else if (isWebResponse(outcome) || !sendUnexpected(state, outcome, true))
        yield* answer(state, outcome, lateErrorHandler(state, next));
    } finally {
      state.endWork();
    }
  }

  return function signature(req, res, next) {
    const state = stateOf(req, res);
    storage.run(state, run, serve(state, next), next);
  };
}
