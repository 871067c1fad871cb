import mime from 'mime-types';
import { toTypeList } from '../../content-type/require-content-type.js';
import { EXPOSE_RULES, type Argument, type ExposeOptions } from '../../controllers/expose-options.js';
import { leavesBodyUnread, type AnyFunction, type Metadata } from '../../controllers/metadata.js';
import { flatten, type Middleware } from '../../controllers/middlewares.js';
import { parsePattern, type UrlPattern } from '../../controllers/url-pattern.js';
import { PecanError } from '../../core/errors.js';
import { checkOptions } from '../../core/options.js';
import type { Schema } from '../../core/schema.js';
import { BODY_METHODS, essenceOf, holdsFields } from '../../request/media-types.js';
import type { Format } from '../../results/reply.js';
import type { ResultHandler } from '../../results/responder.js';
import { checkSchemas } from '../../signature/input.js';
import { acceptsAbsence } from '../../signature/json-schema.js';
import { ResultFilter } from '../../signature/returns/result-filter.js';
import { isJsonTemplate } from '../../templates/templates.js';

/** One type that a method can answer in. */
export interface Offer extends Format {
  extensions: readonly string[];
}

/** One entry of a method's `args`, parsed. `'page?'` is optional, and `'...path'` is a rest parameter. */
export interface Parameter {
  name: string;
  optional: boolean;
  rest: boolean;
  schema: Schema | undefined;
}

/** An exposed method, with everything about it worked out once. */
export interface Endpoint extends ResultHandler {
  name: string;
  fn: AnyFunction;
  metadata: Metadata;
  /** The options of all stacked `expose` calls together, but for `template` and `contentType`, which make `offers`. */
  options: ExposeOptions;
  /** Its `path`, parsed. */
  path: UrlPattern | undefined;
  /** What `fromExpress` was given, if it made the function. */
  expressHandlers: readonly Middleware[] | undefined;
  /** Whether the router reads the body for it. */
  readsBody: boolean;
  /** The types that it can answer in. HTML is first, and the rest are in decorator order, which settles ties. */
  offers: Offer[];
  types: string[];
  /** The parsed `args`. It is absent for a method that declares none. */
  parameters: Parameter[] | undefined;
  /** How many parameters the function has ahead of `query`, `body` and `headers`. It is 0 if a wrapper hides them. */
  arity: number;
  /** The method takes from `min` to `max` path segments, its REST parents' ids included. */
  min: number;
  max: number;
  /** Whether any of its parameters has a schema. */
  hasInputSchemas: boolean;
  /** Its `use`, flattened. */
  middlewares: readonly Middleware[];
  methods: string[] | undefined;
  consumes: string[] | undefined;
  /** The `when` handlers by HTTP method. */
  handlers: Map<string, Endpoint> | undefined;
}

const SPECIAL_METHODS = ['_lookup', '_default', '_route'];

/** These types list many extensions (`.log`, `.so`, `.map`) that are likelier to be part of a name. */
const ONLY_EXTENSION: Record<string, string[]> = {
  'text/plain': ['txt'],
  'application/json': ['json'],
  'application/xml': ['xml'],
  'application/octet-stream': ['bin'],
};

/** Checks an exposed method's options, and works out all that matching and serving need to know about it. */
export function compileEndpoint(owner: string, name: string, fn: AnyFunction, metadata: Metadata): Endpoint {
  const label = `${owner}.${name}`;
  const exposures = metadata.exposures ?? [];
  const options = combine(label, exposures);
  const { expressHandlers } = metadata;
  const conflict = conflictIn(name, options, metadata);
  if (conflict) throw new PecanError('PECAN_INVALID_OPTION', `${label}: ${conflict}.`);
  checkSchemas(label, { ...options, body: options.body || undefined });
  const offers = exposures
    .map(toOffer)
    .sort((a, b) => Number(b.type === 'text/html') - Number(a.type === 'text/html'));
  const parameters = options.args && toParameters(label, options.args, options);
  const arity = Math.max(
    0,
    Math.max(fn.length, metadata.arity ?? 0) -
      [options.query, options.body, options.headers].filter(Boolean).length,
  );
  const takesAnyNumber =
    expressHandlers ?? (parameters ? parameters.at(-1)?.rest : SPECIAL_METHODS.includes(name));
  return {
    name,
    label,
    fn,
    metadata,
    options,
    path: options.path === undefined ? undefined : parsePattern(`${label}: 'path'`, options.path),
    expressHandlers,
    readsBody: !leavesBodyUnread(metadata),
    offers,
    types: offers.map(({ type }) => type),
    parameters,
    arity,
    min: parameters ? 0 : arity,
    max: takesAnyNumber ? Infinity : (parameters?.length ?? arity),
    hasInputSchemas: [
      options.query,
      options.body,
      options.headers,
      parameters?.find(({ schema }) => schema),
    ].some(Boolean),
    middlewares: flatten(options.use ?? []),
    resultFilter: options.returns && new ResultFilter(options.returns),
    hasOwnStatus: options.status !== undefined,
    methods: options.methods?.map((method) => method.toUpperCase()),
    consumes: options.consumes === undefined ? undefined : toTypeList(options.consumes),
    handlers: undefined,
  };
}

/** Says which options cannot go together on this method, and what to do about it. */
function conflictIn(
  name: string,
  options: ExposeOptions,
  { when, expressHandlers, mountAt }: Metadata,
): string | undefined {
  if (options.describe && !isResolver({ name }))
    return "'describe' is only for _lookup and _route. Remove it";
  if (options.route && isResolver({ name }))
    return "with 'route', the controller that it returns would be sent to the client. Remove it";
  if (options.fillForm && !options.errorHandler)
    return "'fillForm' needs 'errorHandler', to say which page has the form";
  if (mountAt !== undefined) return "mountAt is for a child controller. Give a method 'path'";
  if (options.path !== undefined) {
    if (options.route) return "'path' and 'route' both say where it is. Remove 'route'";
    if (when?.length) return "a when handler has no URL of its own. Put 'path' on its base";
    if (SPECIAL_METHODS.includes(name))
      return "this method takes the URLs that no other has, so it cannot have a 'path'";
  }
  if (expressHandlers && isResolver({ name }))
    return 'it must return a controller, so it cannot come from fromExpress';
  if (expressHandlers && options.idempotency)
    return "Express handlers answer by themselves, so 'idempotency' could record nothing. Write a method that returns its result";
  if (expressHandlers && (options.body || options.returns))
    return "Express handlers read the body and answer by themselves, so a schema in 'body' or 'returns' would check nothing. Remove it, or use signature() among the handlers";
  return undefined;
}

/** Whether `base`, or one of its `when` handlers, comes from `fromExpress`. */
export function hasExpressHandlers(base: Endpoint): boolean {
  return (
    !!base.expressHandlers ||
    (!!base.handlers && [...base.handlers.values()].some((handler) => handler.expressHandlers))
  );
}

/** The HTTP methods of a strict or declared route: its `methods`, or else POST if it takes a body, and GET if not. */
export function strictVerbsOf({ methods, options, consumes }: Endpoint): string[] {
  return methods ?? [options.body !== undefined || consumes ? 'POST' : 'GET'];
}

/** Whether a request with this HTTP method brings the method's `args` as fields of its body, and not in its query. */
export function takesFields({ readsBody, consumes }: Endpoint, verb: string): boolean {
  return BODY_METHODS.includes(verb) && readsBody && (consumes?.some(holdsFields) ?? true);
}

/** How many of the method's parameters come up to its last required one. */
export function requiredCount({ parameters, min }: Endpoint): number {
  return parameters ? parameters.findLastIndex(({ optional, rest }) => !optional || rest) + 1 : min;
}

/** Whether this is a resolver: a `_lookup` or `_route`, which says where matching goes on and sends no response. */
export function isResolver({ name }: Pick<Endpoint, 'name'>): boolean {
  return name === '_lookup' || name === '_route';
}

/** Whether the method takes `count` path segments. */
export function fits(endpoint: Endpoint, count: number): boolean {
  return count >= endpoint.min && count <= endpoint.max;
}

/** The `when` handler for `verb`, if there is one. */
export function handlerFor({ handlers }: Endpoint, verb: string): Endpoint | undefined {
  return handlers?.get(verb) ?? (verb === 'HEAD' ? handlers?.get('GET') : undefined);
}

export function offerForExtension({ offers }: Endpoint, extension: string): Offer | undefined {
  return offers.find(({ extensions }) => extensions.includes(extension));
}

/** Merges the options of stacked `expose` calls. They may disagree only on `template` and `contentType`. */
function combine(label: string, exposures: readonly ExposeOptions[]): ExposeOptions {
  const combined: Record<string, unknown> = {};
  for (const exposure of exposures) {
    checkOptions(label, exposure, EXPOSE_RULES);
    const { template, contentType, ...shared } = exposure;
    for (const [name, value] of Object.entries(shared)) {
      if (value === undefined) continue;
      if (name in combined && !isSame(combined[name], value)) {
        throw new PecanError(
          'PECAN_INVALID_OPTION',
          `${label}: stacked expose calls disagree on '${name}'. Give it once.`,
        );
      }
      combined[name] = value;
    }
  }
  return combined;
}

function isSame(a: unknown, b: unknown): boolean {
  if (Array.isArray(a) && Array.isArray(b))
    return a.length === b.length && a.every((item, at) => isSame(item, b[at]));
  const isArgument = (value: unknown): value is object =>
    typeof value === 'object' && value !== null && !('~standard' in value);
  return a === b || (isArgument(a) && isArgument(b) && isSame(Object.entries(a), Object.entries(b)));
}

function toOffer({ template, contentType: declared }: ExposeOptions): Offer {
  const contentType =
    declared ??
    (template === undefined ? undefined : isJsonTemplate(template) ? 'application/json' : 'text/html');
  const type = essenceOf(contentType ?? 'text/html');
  return { template, type, contentType, extensions: ONLY_EXTENSION[type] ?? mime.extensions[type] ?? [] };
}

function toParameters(
  label: string,
  args: readonly Argument[],
  { query, body, headers }: ExposeOptions,
): Parameter[] {
  const invalid = (reason: string): PecanError =>
    new PecanError('PECAN_INVALID_OPTION', `${label}: in 'args', ${reason}.`);
  const seen = new Set<string>();
  return args.map((argument, index) => {
    const [spec, schema] =
      typeof argument === 'string' ? [argument] : (Object.entries(argument)[0] as [string, Schema]);
    const [, dots, name, mark] = /^(\.\.\.)?([^\s?.*][^\s?]*)(\?)?$/.exec(spec) ?? [];
    if (!name || (dots && mark)) throw invalid(`'${spec}' is not a name. Write 'id', 'page?' or '...path'`);
    if (seen.has(name)) throw invalid(`'${name}' is given twice`);
    if (dots && (index < args.length - 1 || query || body || headers))
      throw invalid(
        `'${spec}' must be the method's last parameter, so nothing can follow it, not even 'query', 'body' or 'headers'`,
      );
    seen.add(name);
    return { name, rest: !!dots, optional: !!dots || !!mark || (!!schema && acceptsAbsence(schema)), schema };
  });
}
