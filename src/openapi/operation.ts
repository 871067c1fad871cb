import type { Schema } from '../core/schema.js';
import { BODY_METHODS, FORM, isJsonType, MULTIPART } from '../request/media-types.js';
import { titleOf } from '../response/problem.js';
import type { ListedRoute } from '../router/match/list-routes.js';
import type { Endpoint, Parameter } from '../router/tree/endpoint.js';
import { checksAmong } from '../router/tree/guards.js';
import { acceptsAbsence, type JsonSchema } from '../signature/json-schema.js';
import { shapeOf } from '../signature/shape.js';
import type { Components } from './components.js';

const TEXT: JsonSchema = { type: 'string' };
const BYTES: JsonSchema = { type: 'string', format: 'binary' };

function holdsFields(type: string): boolean {
  return isJsonType(type) || type === FORM || type === MULTIPART;
}

/** Describes one route under one HTTP method. */
export class Operation {
  readonly #endpoint: Endpoint;

  constructor(
    readonly route: ListedRoute,
    readonly verb: string,
    readonly components: Components,
    readonly onGap: (reason: string) => void,
  ) {
    this.#endpoint = route.endpoint;
  }

  /** `pathNames` are the names in the URL's template, which other methods of that URL may have chosen. */
  describe(operationId: string, pathNames: string[]): object {
    const { parameters: declared = [], options, consumes } = this.#endpoint;
    const inPath = this.route.pattern.placeholders.map((placeholder) => placeholder.declared);
    const named = declared.filter((parameter) => !parameter.rest && !inPath.includes(parameter));
    const takesFields =
      BODY_METHODS.includes(this.verb) && !options.body && (consumes?.some(holdsFields) ?? true);
    const inQuery = takesFields ? [] : named;
    const parameters = [
      ...pathNames.map((name, index) => ({
        name,
        in: 'path',
        required: true,
        schema: this.#ofParameter(inPath[index]),
      })),
      ...inQuery.map((parameter) =>
        this.#inQuery(parameter.name, !parameter.optional, this.#ofParameter(parameter)),
      ),
      ...this.#ofQuery().filter(({ name }) => !inQuery.some((parameter) => parameter.name === name)),
    ];
    const requestBody = this.#requestBody(takesFields ? named : []);
    const errors = [
      (parameters.length > 0 || requestBody) && 400,
      checksAmong(this.route.guards).length > 0 && 401,
      pathNames.length > 0 && 404,
      this.#endpoint.offers.every(({ contentType }) => contentType) && 406,
      requestBody && 413,
      requestBody && 415,
    ];
    return {
      operationId,
      ...(options.summary && { summary: options.summary }),
      tags: [this.#endpoint.label.slice(0, -this.#endpoint.name.length - 1)],
      ...(parameters.length > 0 && { parameters }),
      ...(requestBody && { requestBody }),
      responses: {
        ...Object.fromEntries(
          [...errors.filter(Boolean), 'default'].map((status) => [
            status,
            { $ref: '#/components/responses/Problem' },
          ]),
        ),
        ...this.#success(),
      },
    };
  }

  #embed(schema: Schema, what: string, side: 'input' | 'output' = 'input'): JsonSchema {
    const embedded = this.components.embed(schema, side);
    if (!embedded) this.onGap(`The schema of ${what} gives no JSON Schema.`);
    return embedded ?? {};
  }

  #ofParameter(parameter: Parameter | undefined): JsonSchema {
    if (parameter?.rest) return { ...TEXT, description: 'Any number of further segments.' };
    return parameter?.schema ? this.#embed(parameter.schema, `'${parameter.name}'`) : TEXT;
  }

  #inQuery(name: string, required: boolean, schema: JsonSchema): { name: string } {
    const isGroup = this.components.resolve(schema).type === 'object';
    return Object.assign(
      { name },
      { in: 'query', required, schema },
      isGroup && { style: 'deepObject', explode: true },
    );
  }

  #ofQuery(): { name: string }[] {
    const { query } = this.#endpoint.options;
    if (!query) return [];
    const { properties, required = [] } = this.components.resolve(this.#embed(query, 'the query'));
    if (!properties && shapeOf(query))
      this.onGap('The query schema is not a plain object, so its parameters cannot be listed.');
    return Object.entries(properties ?? {}).map(([name, schema]) =>
      this.#inQuery(name, required.includes(name), schema),
    );
  }

  #requestBody(fields: Parameter[]): object | undefined {
    const { options, consumes } = this.#endpoint;
    if (!BODY_METHODS.includes(this.verb) && !options.body) return undefined;
    const required = fields.filter(({ optional }) => !optional).map(({ name }) => name);
    const ofFields =
      fields.length > 0
        ? {
            type: 'object',
            properties: Object.fromEntries(fields.map((field) => [field.name, this.#ofParameter(field)])),
            required,
          }
        : undefined;
    const schema = options.body ? this.#embed(options.body, 'the body') : ofFields;
    if (!schema && !consumes?.length) return undefined;

    const shape = this.components.resolve(schema ?? {});
    const hasFile = JSON.stringify(shape).includes('"format":"binary"');
    const types =
      consumes ??
      (hasFile ? [MULTIPART] : shape.type === 'object' ? ['application/json', FORM] : ['application/json']);
    const unchecked = (type: string): JsonSchema =>
      holdsFields(type) ? {} : type.startsWith('text/') ? TEXT : BYTES;
    return {
      required: options.body ? !acceptsAbsence(options.body) : required.length > 0,
      content: Object.fromEntries(types.map((type) => [type, { schema: schema ?? unchecked(type) }])),
    };
  }

  #success(): object {
    const { options, offers } = this.#endpoint;
    const { status = 200, returns } = options;
    const json = returns ? this.#embed(returns, 'the result', 'output') : {};
    const content = offers.map(({ type, contentType }) => {
      // With no declared type the result decides, and a result with a schema is JSON.
      const offered = contentType ? type : returns ? 'application/json' : '*/*';
      return [offered, { schema: isJsonType(offered) ? json : offered.startsWith('text/') ? TEXT : BYTES }];
    });
    return {
      [status]: {
        description: titleOf(status),
        ...(status !== 204 && { content: Object.fromEntries(content) as object }),
      },
    };
  }
}
