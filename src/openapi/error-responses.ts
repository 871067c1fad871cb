import type { Schema } from '../core/schema.js';
import { problemTypeOf, type ProblemOptions } from '../response/answer-style.js';
import { titleOf } from '../response/problem.js';
import type { JsonSchema } from '../signature/json-schema.js';
import { shapeOf } from '../signature/shape.js';
import { SCHEMAS, type Components } from './components.js';
import type { OpenApiResponse } from './document.js';

const PROBLEM = {
  type: 'object',
  required: ['type', 'title', 'status'],
  properties: {
    type: { type: 'string' },
    title: { type: 'string' },
    status: { type: 'integer' },
    detail: { type: 'string' },
    omitted: { type: 'integer' },
    errors: {
      type: 'array',
      items: {
        type: 'object',
        required: ['in', 'path', 'message'],
        properties: {
          in: { type: 'string', enum: ['path', 'query', 'body', 'header'] },
          path: { type: 'array', items: { type: ['string', 'integer'] } },
          message: { type: 'string' },
        },
      },
    },
  },
} satisfies JsonSchema;

const anyProblem = (): JsonSchema => ({ $ref: `${SCHEMAS}Problem` });
const REFUSED = 'The request was refused.';

/** Describes error answers. A method that serves only JSON has no page among them, or a typed client would have to expect text. */
export class ErrorResponses {
  /** The shared ones that are in use. */
  readonly shared: Record<string, OpenApiResponse>;
  /** Undefined for a format that is not described. */
  readonly schema: JsonSchema | undefined;

  constructor(
    readonly options: ProblemOptions,
    readonly components: Components,
  ) {
    this.schema = options.format ? options.schema && components.embed(options.schema, 'output') : PROBLEM;
    this.shared = { Problem: this.#response(REFUSED, anyProblem(), false) };
  }

  usual(hasPages: boolean): OpenApiResponse {
    const name = hasPages ? 'ProblemOrPage' : 'Problem';
    this.shared[name] ??= this.#response(REFUSED, anyProblem(), hasPages);
    return { $ref: `#/components/responses/${name}` };
  }

  described(hasPages: boolean, description = REFUSED): OpenApiResponse {
    return this.#response(description, anyProblem(), hasPages);
  }

  /** `mayLackData` for a status that the router also answers with by itself. */
  withData(status: number, data: Schema, hasPages: boolean, mayLackData: boolean): OpenApiResponse {
    const shape = shapeOf(data, 'output');
    const parts = shape?.objects.flatMap((branch) => branch.parts) ?? [];
    const description =
      (parts.find((part) => part.description)?.description as string | undefined) ?? titleOf(status);
    // Only `format` knows what becomes of the data.
    if (!shape || this.options.format) return this.described(hasPages, description);

    const kept = Object.entries(PROBLEM.properties).filter(([name]) => !shape.names.has(name));
    const base =
      kept.length === Object.keys(PROBLEM.properties).length
        ? anyProblem()
        : { ...PROBLEM, properties: Object.fromEntries(kept) };
    // A closed object, or a record, would refuse the problem's own members.
    const opened = (part: JsonSchema): JsonSchema | undefined => {
      const { additionalProperties, propertyNames, id, $ref, anyOf, oneOf, allOf, ...open } = part;
      return this.components.embed(data, 'output', open);
    };
    const members = parts.some((part) => 'additionalProperties' in part)
      ? { anyOf: shape.objects.map((branch) => ({ allOf: branch.parts.map(opened) })) }
      : this.components.embed(data, 'output');
    const schema = { allOf: [base, members] } as JsonSchema;
    return this.#response(description, mayLackData ? { anyOf: [schema, anyProblem()] } : schema, hasPages);
  }

  #response(description: string, schema: JsonSchema, hasPages: boolean): OpenApiResponse {
    return {
      description,
      content: {
        [problemTypeOf(this.options)]: { schema },
        ...(hasPages && { 'text/html': { schema: { type: 'string' } } }),
      },
    };
  }
}
