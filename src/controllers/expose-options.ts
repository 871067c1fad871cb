import { METHODS } from 'node:http';
import {
  aBoolean,
  aFunction,
  anObject,
  aPath,
  aString,
  between,
  either,
  isObject,
  listOf,
  type Rule,
} from '../core/options.js';
import { aSchema, isSchema, type Schema } from '../core/schema.js';
import type { Awaitable } from '../core/steps.js';
import type { Context } from '../request/context.js';
import { aMediaType } from '../request/media-types.js';
import { IDEMPOTENCY, type Idempotency } from './idempotency.js';
import { aMiddlewareList, type Middlewares } from './middlewares.js';

/** Declares one parameter: `'id'`, `'page?'`, `'...path'`, or such a name with a schema, as in `{ id: z.int() }`. */
export type Argument = string | { readonly [name: string]: Schema };

/** The options of `expose` and `when`: how a method is reached, what it takes, and how its result is sent. */
export interface ExposeOptions {
  /** Says how to render the result: `'json'`, `'page.html'` or `'renderer:path'`. */
  template?: string;
  /** The content type of the response. It defaults to `application/json` for `'json'`, and else to `text/html`. */
  contentType?: string;
  /** Names the method's parameters in order. Each is taken from the path, or else by name from the body or query. */
  args?: readonly Argument[];
  /** The URL segment, in place of the method's name. */
  route?: string;
  /** The URL below the controller, as a pattern of Express 5: `'comments/:id'`. It replaces the method's name or REST role. */
  path?: string;
  /** The HTTP methods allowed. Others get a 405. */
  methods?: readonly string[];
  /** The request content types allowed. Others get a 415. */
  consumes?: string | readonly string[];
  /** The status on success. */
  status?: number;
  /** Express middlewares for this method alone. */
  use?: Middlewares;
  /** Serve `index` without the trailing slash. */
  acceptNoncanonical?: boolean;
  /** Validates the query, which follows `args` as a parameter. */
  query?: Schema;
  /** Validates the body, which follows `query` as a parameter. With `false`, the router leaves the body unread. */
  body?: Schema | false;
  /** Validates headers, by their lower-case names. They come last as a parameter. */
  headers?: Schema;
  /** Checks and filters the result. */
  returns?: Schema;
  /** Makes a request with an `Idempotency-Key` safe to repeat. It takes what `idempotency()` returns. */
  idempotency?: Idempotency;
  /** The page to show, with status 400, when validation fails. */
  errorHandler?: string | ((state: Context) => Awaitable<string>);
  /** Refill the fields of `errorHandler`'s page with what was sent, and mark the bad ones. */
  fillForm?: boolean;
  /** Describes the method in one line, for the OpenAPI document. */
  summary?: string;
  /** Lists errors for OpenAPI by status, each with a description or the schema of the `data` given to `abort`. */
  errors?: Readonly<Record<number, string | Schema>>;
  /** These fields override the generated OpenAPI operation. `false` leaves the method out of the document. */
  openapi?:
    | false
    | {
        readonly operationId?: string;
        readonly description?: string;
        readonly tags?: readonly string[];
        readonly deprecated?: boolean;
        readonly [field: string]: unknown;
      };
  /**
   * Gives a sample of the controller that a `_lookup` or `_route` returns, for start-up checks and route listings. The
   * sample never serves a request.
   */
  describe?: () => object;
}

export const anHttpMethod: Rule = [
  'an HTTP method',
  (value) => typeof value === 'string' && METHODS.includes(value.toUpperCase()),
];

const aFalse: Rule = ['false', (value) => value === false];

const anArgument: Rule = [
  'a name or { name: schema }, with a Standard Schema, as of Zod 3.24 or later, or Joi 18 or later',
  (value) =>
    aString[1](value) ||
    (isObject(value) && Object.keys(value).length === 1 && Object.values(value).every(isSchema)),
];

export const EXPOSE_RULES: Record<keyof ExposeOptions, Rule> = {
  template: aString,
  contentType: aMediaType,
  args: listOf(anArgument),
  route: ['one URL segment, without a slash', (value) => typeof value === 'string' && /^[^/]+$/.test(value)],
  path: ["a pattern such as 'comments/:id'", (value) => typeof value === 'string'],
  methods: listOf(anHttpMethod),
  consumes: either(aMediaType, listOf(aMediaType)),
  status: between(200, 599),
  use: aMiddlewareList,
  acceptNoncanonical: aBoolean,
  query: aSchema,
  body: either(aSchema, aFalse),
  headers: aSchema,
  returns: aSchema,
  idempotency: ['what idempotency() returns', (value) => IDEMPOTENCY in Object(value)],
  errorHandler: either(aPath, aFunction),
  fillForm: aBoolean,
  summary: aString,
  errors: [
    'an object of statuses from 400 to 599, each with a description or a schema',
    (value) =>
      isObject(value) &&
      Object.entries(value).every(
        ([status, given]) => /^[45]\d\d$/.test(status) && (aString[1](given) || isSchema(given)),
      ),
  ],
  openapi: either(anObject, aFalse),
  describe: aFunction,
};
