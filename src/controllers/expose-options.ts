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
import { aMiddlewareList, type Middlewares } from './middlewares.js';

/** `'id'`, `'page?'`, `'...path'`, or one such name with a schema: `{ id: z.int() }`. */
export type Argument = string | { readonly [name: string]: Schema };

export interface ExposeOptions {
  /** `'json'`, `'page.html'` or `'renderer:path'`. */
  template?: string;
  /** The type offered: `application/json` for `'json'`, else `text/html`. */
  contentType?: string;
  /** The method's parameters, in order. */
  args?: readonly Argument[];
  /** The URL segment, in place of the method's name. */
  route?: string;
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
  /** Validates the body, which follows `query` as a parameter. */
  body?: Schema;
  /** Validates headers, by their lower-case names. They come last as a parameter. */
  headers?: Schema;
  /** Checks and filters the result. */
  returns?: Schema;
  /** The page to show, with status 400, when validation fails. */
  errorHandler?: string | ((state: Context) => Awaitable<string>);
  /** Refill the fields of `errorHandler`'s page with what was sent, and mark the bad ones. */
  fillForm?: boolean;
  /** One line for the OpenAPI document. */
  summary?: string;
  /** For OpenAPI, by status: a description, or the schema of the `data` that `abort` is given. */
  errors?: Readonly<Record<number, string | Schema>>;
  /** Merged over the generated operation. `false` leaves the method out of the document. */
  openapi?:
    | false
    | {
        readonly operationId?: string;
        readonly description?: string;
        readonly tags?: readonly string[];
        readonly deprecated?: boolean;
        readonly [field: string]: unknown;
      };
  /** On `_lookup` or `_route`: a sample of what it returns, for start-up checks and listings. It never serves. */
  describe?: () => object;
}

export const anHttpMethod: Rule = [
  'an HTTP method',
  (value) => typeof value === 'string' && METHODS.includes(value.toUpperCase()),
];

const anArgument: Rule = [
  'a name or { name: schema }',
  (value) =>
    aString[1](value) ||
    (isObject(value) && Object.keys(value).length === 1 && Object.values(value).every(isSchema)),
];

export const EXPOSE_RULES: Record<keyof ExposeOptions, Rule> = {
  template: aString,
  contentType: aMediaType,
  args: listOf(anArgument),
  route: ['one URL segment, without a slash', (value) => typeof value === 'string' && /^[^/]+$/.test(value)],
  methods: listOf(anHttpMethod),
  consumes: either(aMediaType, listOf(aMediaType)),
  status: between(200, 599),
  use: aMiddlewareList,
  acceptNoncanonical: aBoolean,
  query: aSchema,
  body: aSchema,
  headers: aSchema,
  returns: aSchema,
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
  openapi: either(anObject, ['false', (value) => value === false]),
  describe: aFunction,
};
