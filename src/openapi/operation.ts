// A field can be listed as required and yet be missing from the response. This happens when its value is `undefined`,
// or when an error's `data` relies on a schema's default. Mark such fields optional.
// A JSON method's errors appear only as JSON, though a browser gets a page.
import type { Schema } from '../core/schema.js';
import { BODY_METHODS, FORM, holdsFields, isJsonType, MULTIPART } from '../request/media-types.js';
import { titleOf } from '../response/problem.js';
import type { ListedRoute } from '../router/match/list-routes.js';
import { takesFields, type Endpoint, type Parameter } from '../router/tree/endpoint.js';
import type { Placeholder } from '../router/tree/pattern.js';
import { checksAmong } from '../router/tree/guards.js';
import { acceptsAbsence, type JsonSchema } from '../signature/json-schema.js';
import { shapeOf, type Shape } from '../signature/shape.js';
import { IDEMPOTENCY, MAX_KEY_LENGTH } from '../controllers/idempotency.js';
import type { Components } from './components.js';
import type { OpenApiOperation, OpenApiParameter, OpenApiResponse } from './document.js';
import type { ErrorResponses } from './error-responses.js';
import { inheritedBy } from './inherited.js';
import { merge } from './merge.js';
import type { Security } from './security.js';

const TEXT: JsonSchema = { type: 'string' };
const KEY: JsonSchema = { type: 'string', minLength: 1, maxLength: MAX_KEY_LENGTH };
const BYTES: JsonSchema = { type: 'string', format: 'binary' };

function holdsFile(shape: Shape, seen = new Set<Shape>()): boolean {
  if (seen.has(shape)) return false;
  seen.add(shape);
  const inner = [...[...shape.names, ''].map((name) => shape.property(name)), shape.item(0)];
  return shape.has('file') || inner.some((part) => holdsFile(part, seen));
}

/** Infers the media types of a method that declares none: a string is sent as HTML, and anything else as JSON. */
function typesDecidedBy(returns: Schema | undefined): string[] {
  if (!returns) return ['*/*'];
  const kinds = shapeOf(returns, 'output')?.branches.map(({ kind }) => kind) ?? ['any'];
  return [
    ...(kinds.some((kind) => kind !== 'string') ? ['application/json'] : []),
    ...(kinds.some((kind) => kind === 'string' || kind === 'any') ? ['text/html'] : []),
  ];
}

function joined(keyword: 'anyOf' | 'allOf', schemas: JsonSchema[]): JsonSchema {
  return schemas.length === 1 ? (schemas[0] as JsonSchema) : { [keyword]: schemas };
}

function asParameter(
  where: string,
  name: string,
  required: boolean,
  schema: JsonSchema,
  shape: Shape | undefined,
): OpenApiParameter {
  const isGroup = where === 'query' && shape?.has('object') && !shape.takesText;
  return { name, in: where, required, schema, ...(isGroup && { style: 'deepObject', explode: true }) };
}

/** The collectors that all operations of one document add to. */
export interface Shared {
  components: Components;
  errors: ErrorResponses;
  security: Security;
}

/** Describes one route under one HTTP method. */
export class Operation {
  readonly #endpoint: Endpoint;

  constructor(
    readonly route: ListedRoute,
    readonly verb: string,
    readonly shared: Shared,
    readonly onGap: (reason: string) => void,
  ) {
    this.#endpoint = route.endpoint;
  }

  /** Builds the Operation Object. `pathNames` names the path's parameters, as chosen by the first route at that path. */
  describe(operationId: string, pathNames: string[]): OpenApiOperation {
    const { options } = this.#endpoint;
    const { route, pattern, branch } = this.route;
    const named = route?.parameters?.slice(route.valueCount).filter(({ rest }) => !rest) ?? [];
    // By default, `args` beside a `body` schema can come in the query too, and that is the plainer place to show them.
    const areFields = takesFields(this.#endpoint, this.verb) && (!options.body || branch.tree.isStrict);
    const inQuery = areFields ? [] : named;
    const parameters = [
      ...pathNames.map((name, index) => ({
        name,
        in: 'path',
        required: true,
        schema: this.#ofPlaceholder(pattern.placeholders[index] as Placeholder),
      })),
      ...inQuery.map((parameter) =>
        asParameter(
          'query',
          parameter.name,
          !parameter.optional,
          this.#ofParameter(parameter),
          parameter.schema && shapeOf(parameter.schema),
        ),
      ),
      ...this.#parametersOf(options.query, 'query').filter(
        ({ name }) => !inQuery.some((parameter) => parameter.name === name),
      ),
      ...this.#parametersOf(options.headers, 'header'),
    ];
    const once = options.idempotency?.[IDEMPOTENCY];
    if (once && !once.key && !parameters.some(({ name }) => name === 'idempotency-key'))
      parameters.push(asParameter('header', 'Idempotency-Key', !!once.required, KEY, undefined));
    const requestBody = this.#requestBody(areFields ? named : []);
    const security = this.shared.security.requiredBy(this.route.guards);
    const generated = {
      ...(options.summary && { summary: options.summary }),
      tags: inheritedBy(branch).tags ?? [this.#endpoint.label.slice(0, -this.#endpoint.name.length - 1)],
      ...(security && { security }),
      ...(parameters.length > 0 && { parameters }),
      ...(requestBody && { requestBody }),
      responses: {
        ...this.#errors(parameters.length > 0, !!requestBody, pathNames.length > 0),
        ...this.#success(),
      },
    };
    return Object.assign({ operationId }, merge(generated, options.openapi || {}) as OpenApiOperation, {
      operationId,
    });
  }

  #errors(hasParameters: boolean, hasBody: boolean, hasIds: boolean): Record<string, OpenApiResponse> {
    const { errors } = this.shared;
    const { offers, options } = this.#endpoint;
    const hasPages =
      !!options.errorHandler || !offers.every(({ type, contentType }) => contentType && isJsonType(type));
    const ofRouter = [
      (hasParameters || hasBody) && (errors.options.invalidStatus ?? 400),
      hasBody && 400,
      checksAmong(this.route.guards).length > 0 && 401,
      offers.every(({ contentType }) => contentType) && 406,
      hasBody && 413,
      hasBody && 415,
      options.idempotency && 400,
      options.idempotency && 422,
    ];
    const declared = Object.entries({ ...inheritedBy(this.route.branch).errors, ...options.errors }).map(
      ([key, given]) => {
        if (typeof given === 'string') return [key, errors.described(hasPages, given)];
        if (!shapeOf(given, 'output')) this.onGap(`The schema of the error ${key} gives no JSON Schema.`);
        return [key, errors.withData(Number(key), given, hasPages, [...ofRouter, 500].includes(Number(key)))];
      },
    );
    // A response that the `openapi` option amends is written inline, since nothing can be merged into a `$ref`.
    const patched = Object(options.openapi && options.openapi.responses) as object;
    const usual = [...ofRouter, hasIds && 404, 'default']
      .filter(Boolean)
      .map((status) => [
        status,
        String(status) in patched ? errors.described(hasPages) : errors.usual(hasPages),
      ]);
    return Object.fromEntries([...usual, ...declared]) as Record<string, OpenApiResponse>;
  }

  #embed(schema: Schema, what: string, side: 'input' | 'output' = 'input'): JsonSchema {
    const embedded = this.shared.components.embed(schema, side);
    if (!embedded) this.onGap(`The schema of ${what} gives no JSON Schema.`);
    return embedded ?? {};
  }

  #ofPlaceholder({ declared, isList }: Placeholder): JsonSchema {
    if (isList) return { ...TEXT, description: 'One or more segments.' };
    return declared?.rest
      ? { ...TEXT, description: 'Any number of further segments.' }
      : this.#ofParameter(declared);
  }

  #ofParameter(parameter: Parameter | undefined): JsonSchema {
    return parameter?.schema ? this.#embed(parameter.schema, `'${parameter.name}'`) : TEXT;
  }

  /** Returns one parameter for each property of `schema`, looking through unions and intersections. */
  #parametersOf(schema: Schema | undefined, where: 'query' | 'header'): OpenApiParameter[] {
    if (!schema) return [];
    this.#embed(schema, `the ${where === 'query' ? 'query' : 'headers'}`);
    const shape = shapeOf(schema);
    if (
      shape?.names.size === 0 &&
      (shape.objects.length === 0 ||
        shape.objects.some(({ parts }) => parts.some((part) => part.additionalProperties)))
    )
      this.onGap(`The ${where} schema names no properties, so its parameters cannot be listed.`);
    if (where === 'header' && shape?.names.has('authorization'))
      this.onGap(
        "OpenAPI ignores 'authorization' as a parameter. To describe it, guard the method with an identity that has a scheme.",
      );
    return [...(shape?.names ?? [])]
      .filter((name) => where !== 'header' || name !== 'authorization')
      .map((name) => {
        const alternatives = (shape as Shape).objects.map(({ parts }) =>
          parts.flatMap<JsonSchema>(({ properties = {} }) =>
            Object.hasOwn(properties, name) ? (properties[name] as JsonSchema) : [],
          ),
        );
        const distinct = new Map(
          alternatives
            .filter((alternative) => alternative.length > 0)
            .map((alternative) => [JSON.stringify(alternative), alternative]),
        );
        const embedded = [...distinct.values()].map((alternative) =>
          joined(
            'allOf',
            alternative.map((part) => this.shared.components.embed(schema, 'input', part) ?? {}),
          ),
        );
        return asParameter(
          where,
          name,
          !!shape?.required.includes(name),
          joined('anyOf', embedded),
          shape?.property(name),
        );
      });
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
    const ofBody = options.body ? this.#embed(options.body, 'the body') : undefined;
    const schema = ofBody && ofFields ? { allOf: [ofBody, ofFields] } : (ofBody ?? ofFields);
    if (!schema && !consumes?.length) return undefined;

    const shapes = (options.body ? [options.body] : fields.map((field) => field.schema)).map(
      (part) => part && shapeOf(part),
    );
    const hasFile = shapes.some((shape) => shape && holdsFile(shape));
    const isGroup = !options.body || shapes[0]?.has('object');
    const types =
      consumes ?? (hasFile ? [MULTIPART] : isGroup ? ['application/json', FORM] : ['application/json']);
    const unchecked = (type: string): JsonSchema =>
      holdsFields(type) ? {} : type.startsWith('text/') ? TEXT : BYTES;
    return {
      required: (!!options.body && !acceptsAbsence(options.body)) || required.length > 0,
      content: Object.fromEntries(types.map((type) => [type, { schema: schema ?? unchecked(type) }])),
    };
  }

  #success(): object {
    const { options, offers } = this.#endpoint;
    const { status = 200, returns } = options;
    const json = returns ? this.#embed(returns, 'the result', 'output') : {};
    const content = offers
      .flatMap(({ type, contentType }) => (contentType ? type : typesDecidedBy(returns)))
      .map((type) => [
        type,
        { schema: isJsonType(type) || type === '*/*' ? json : type.startsWith('text/') ? TEXT : BYTES },
      ]);
    return {
      [status]: {
        description: titleOf(status),
        ...(status !== 204 && { content: Object.fromEntries(content) as object }),
      },
      ...(returns && !options.status && acceptsAbsence(returns) && { 204: { description: titleOf(204) } }),
    };
  }
}
