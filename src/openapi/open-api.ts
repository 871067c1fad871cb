import type { SecurityScheme } from '../controllers/identity.js';
import {
  aBoolean,
  anIdStyle,
  anObject,
  aPath,
  aString,
  checkOptions,
  either,
  listOf,
} from '../core/options.js';
import { BODY_METHODS } from '../request/media-types.js';
import { checkProblemOptions, type ProblemOptions } from '../response/answer-style.js';
import type { ListedRoute } from '../router/match/list-routes.js';
import { routesOf } from '../router/routes-of.js';
import type { Branch } from '../router/tree/branch.js';
import type { Pattern } from '../router/tree/pattern.js';
import { Audit } from '../router/checks/audit.js';
import { Tree } from '../router/tree/tree.js';
import { Components } from './components.js';
import type { OpenApiDocument, OpenApiInfo, OpenApiServer, OpenApiTag, Undescribed } from './document.js';
import { ErrorResponses } from './error-responses.js';
import { OperationIds } from './operation-ids.js';
import { Operation } from './operation.js';
import { Security } from './security.js';

/** The options of `openApi`. */
export interface OpenApiOptions {
  /** The name of the API. The default is `API`. */
  title?: string;
  /** The version of the API. The default is `0.0.0`. */
  version?: string;
  /** The path at which the router is mounted, which is put before every path in the document. */
  basePath?: string;
  /** Further fields of the document's `info`. They override `title` and `version`. */
  info?: Partial<OpenApiInfo>;
  /** The base URLs at which the API is served. */
  servers?: readonly OpenApiServer[];
  /** Descriptions of the tags that group operations. */
  tags?: readonly OpenApiTag[];
  /** Security schemes by name. Those of the identities that guard routes are added automatically. */
  securitySchemes?: Record<string, SecurityScheme>;
  /** The same `strict` option that the router has, since it changes the routes. */
  strict?: boolean;
  /** The same `problems` option that the router has, so that errors are described as they are sent. */
  problems?: ProblemOptions;
  /** With `'path'`, ids are made from the HTTP method and the path, so that no other route can change them. */
  operationIds?: 'path';
}

const DESCRIBABLE = ['GET', 'PUT', 'POST', 'DELETE', 'OPTIONS', 'HEAD', 'PATCH', 'TRACE'];

/** Whether a route has `openapi: false`, either itself or on a `_lookup` or a `_route` that leads to it. */
function isLeftOut({ endpoint, branch }: ListedRoute): boolean {
  for (let at: Branch | undefined = branch; at; at = at.parent)
    if (at.edge?.resolver?.options.openapi === false) return true;
  return endpoint.options.openapi === false;
}

/** By default a REST `post` also takes its first argument from the path. This gives that argument's name. */
function keyInPathOf({ route }: ListedRoute): string | undefined {
  if (!route || route.isExact || !route.branch.node.rest || route.endpoint.name !== 'post') return undefined;
  const first =
    route.valueCount === route.branch.valueCount ? route.parameters?.[route.valueCount] : undefined;
  return first && !first.optional ? first.name : undefined;
}

/** Chooses the HTTP method to list. An endpoint that accepts any gets the likeliest one that no `when` handler takes. */
function verbOf({ verb, endpoint }: ListedRoute): string | undefined {
  if (verb !== '*') return DESCRIBABLE.includes(verb) ? verb : undefined;
  const likely = endpoint.options.body || endpoint.consumes ? BODY_METHODS : ['GET', 'POST', 'PUT'];
  return likely.find((candidate) => !endpoint.handlers?.has(candidate));
}

/**
 * Builds the OpenAPI 3.1 document of a controller tree. What it cannot describe is in `x-pecan-undescribed`.
 * @example app.get('/openapi.json', (req, res) => res.json(openApi(root, { title: 'Shop', version: '1.0' })));
 */
export function openApi(root: object, options: OpenApiOptions = {}): OpenApiDocument {
  return describeApi(root, options).document;
}

/** Does the work of `openApi`, and also returns the ids that needed a number. */
export function describeApi(
  root: object,
  options: OpenApiOptions,
): { document: OpenApiDocument; numberedIds: string[] } {
  checkOptions('openApi', options, {
    title: aString,
    version: aString,
    basePath: either(aPath, ['empty', (value) => value === '']),
    info: anObject,
    servers: listOf(anObject),
    tags: listOf(anObject),
    securitySchemes: anObject,
    strict: aBoolean,
    problems: anObject,
    operationIds: anIdStyle,
  });
  checkProblemOptions('openApi', options.problems);
  const { title = 'API', version = '0.0.0', basePath = '', info, servers, tags, strict = false } = options;
  const base = basePath.replace(/\/+$/, '');
  const { routes: all, unreachable } = routesOf(new Tree(root, strict, new Audit()));
  const routes = all.filter((route) => !isLeftOut(route));
  // A strict router lists its routes as it tries them, which puts children before their parents.
  if (strict) routes.sort((a, b) => a.pattern.template.localeCompare(b.pattern.template, 'en'));
  const components = new Components();
  const errors = new ErrorResponses(options.problems ?? {}, components);
  const security = new Security(options.securitySchemes ?? {});
  const paths: OpenApiDocument['paths'] = {};
  const undescribed: Undescribed[] = unreachable
    .filter((endpoint) => endpoint.options.openapi !== false)
    .map(({ label }) => ({
      handler: label,
      reason: 'No fixed URL reaches it.',
    }));
  if (!errors.schema)
    undescribed.push({
      handler: 'problems.format',
      reason: "'problems' has no 'schema' that gives a JSON Schema.",
    });
  // OpenAPI forbids paths that differ only in their parameters' names, so such routes all use the first one's.
  const templates = new Map<string, Pattern>();
  const operationIds = new OperationIds(routes, options.operationIds);

  for (const route of routes) {
    const { label } = route.endpoint;
    const shape = route.pattern.show(() => '{}');
    const pattern = templates.get(shape) ?? route.pattern;
    const path = base + pattern.template;
    const onGap = (reason: string): void => void undescribed.push({ path, handler: label, reason });
    const verb = verbOf(route);
    if (route.isDynamic || !verb) {
      onGap(
        route.isDynamic
          ? 'Its code decides what the URLs below this path mean.'
          : `OpenAPI 3.1 has no place for ${route.verb}.`,
      );
      continue;
    }
    if (paths[path]?.[verb.toLowerCase()] && route.route?.isExact) {
      onGap(`OpenAPI cannot tell ${route.pattern.text} from another route for ${verb}.`);
      continue;
    }
    templates.set(shape, pattern);
    const key = keyInPathOf(route);
    if (key)
      onGap(`It is also served at ${path}/{${key}}. Give it a 'path' to choose one URL, or use 'strict'.`);

    const id = operationIds.take(route, verb, path);
    const names = pattern.placeholders.map(({ name }) => name);
    (paths[path] ??= {})[verb.toLowerCase()] = new Operation(
      route,
      verb,
      { components, errors, security },
      onGap,
    ).describe(id, names);
  }

  const schemas = components.finish({ Problem: errors.schema ?? {} });
  const hasSchemes = Object.keys(security.schemes).length > 0;
  // The result is a deep copy, so that a caller may edit it without changing the next document.
  const document = JSON.parse(
    JSON.stringify({
      openapi: '3.1.0',
      info: { title, version, ...info },
      servers,
      tags,
      // An empty list declares that operations with no `security` of their own are public.
      security: hasSchemes ? [] : undefined,
      paths,
      components: {
        schemas,
        responses: errors.shared,
        securitySchemes: hasSchemes ? security.schemes : undefined,
      },
      'x-pecan-undescribed': undescribed,
    }),
  ) as OpenApiDocument;
  return { document, numberedIds: operationIds.numbered };
}
