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

/** Describes error responses. JSON-only methods get no HTML variant, or a typed client would have to expect text. */
export class ErrorResponses {
  /** The responses for `components.responses`, which operations refer to by name. */
  readonly shared: Record<string, OpenApiResponse>;
  /** The schema of an error body. It is undefined if a custom `format` comes with no usable schema. */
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

  /** Describes an error that carries `data`. Set `mayLackData` if the router can also send this status without it. */
  withData(status: number, data: Schema, hasPages: boolean, mayLackData: boolean): OpenApiResponse {
    const shape = shapeOf(data, 'output');
    const parts = shape?.objects.flatMap((branch) => branch.parts) ?? [];
    const description =
      (parts.find((part) => part.description)?.description as string | undefined) ?? titleOf(status);
    // A custom `format` may put the data anywhere, so it cannot be described.
    if (!shape || this.options.format) return this.described(hasPages, description);

    const kept = Object.entries(PROBLEM.properties).filter(([name]) => !shape.names.has(name));
    const base =
      kept.length === Object.keys(PROBLEM.properties).length
        ? anyProblem()
        : { ...PROBLEM, properties: Object.fromEntries(kept) };
    // A closed object or a record would reject the standard members, such as `title`, so its limits are dropped.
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
