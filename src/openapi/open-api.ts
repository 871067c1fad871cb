import type { SecurityScheme } from '../controllers/identity.js';
import { anObject, aPath, aString, checkOptions, either, listOf } from '../core/options.js';
import { BODY_METHODS } from '../request/media-types.js';
import { checkProblemOptions, type ProblemOptions } from '../response/answer-style.js';
import { listRoutes, type ListedRoute } from '../router/match/list-routes.js';
import type { Branch } from '../router/tree/branch.js';
import type { Pattern } from '../router/tree/pattern.js';
import { Tree } from '../router/tree/tree.js';
import { Components } from './components.js';
import type { OpenApiDocument, OpenApiInfo, OpenApiServer, OpenApiTag, Undescribed } from './document.js';
import { ErrorResponses } from './error-responses.js';
import { Operation } from './operation.js';
import { Security } from './security.js';

export interface OpenApiOptions {
  title?: string;
  version?: string;
  /** Where the router is mounted. */
  basePath?: string;
  /** Over `title` and `version`. */
  info?: Partial<OpenApiInfo>;
  servers?: readonly OpenApiServer[];
  tags?: readonly OpenApiTag[];
  /** Those of identities are added to these. */
  securitySchemes?: Record<string, SecurityScheme>;
  /** The router's. */
  problems?: ProblemOptions;
}

const DESCRIBABLE = ['GET', 'PUT', 'POST', 'DELETE', 'OPTIONS', 'HEAD', 'PATCH', 'TRACE'];

/** `openapi: false` on a `_lookup` or a `_route` covers what is behind it. */
function isLeftOut({ endpoint, branch }: ListedRoute): boolean {
  for (let at: Branch | undefined = branch; at; at = at.parent)
    if (at.edge?.asker?.options.openapi === false) return true;
  return endpoint.options.openapi === false;
}

function givenId({ endpoint: { options } }: ListedRoute): string | undefined {
  return options.openapi ? options.openapi.operationId : undefined;
}

/** A method that takes every HTTP method is shown under the one that suits it, if no handler has it. */
function verbOf({ verb, endpoint }: ListedRoute): string | undefined {
  if (verb !== '*') return DESCRIBABLE.includes(verb) ? verb : undefined;
  const likely = endpoint.options.body || endpoint.consumes ? BODY_METHODS : ['GET', 'POST', 'PUT'];
  return likely.find((candidate) => !endpoint.handlers?.has(candidate));
}

/**
 * The OpenAPI 3.1 document of a controller tree. What it cannot describe is in `x-pecan-undescribed`.
 * @example app.get('/openapi.json', (req, res) => res.json(openApi(root, { title: 'Shop', version: '1.0' })));
 */
export function openApi(root: object, options: OpenApiOptions = {}): OpenApiDocument {
  checkOptions('openApi', options, {
    title: aString,
    version: aString,
    basePath: either(aPath, ['empty', (value) => value === '']),
    info: anObject,
    servers: listOf(anObject),
    tags: listOf(anObject),
    securitySchemes: anObject,
    problems: anObject,
  });
  checkProblemOptions('openApi', options.problems);
  const { title = 'API', version = '0.0.0', basePath = '', info, servers, tags } = options;
  const base = basePath.replace(/\/+$/, '');
  const { routes: all, unreachable } = listRoutes(new Tree(root));
  const routes = all.filter((route) => !isLeftOut(route));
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
  // OpenAPI forbids two templates that differ only in their names, so the first of each shape names all.
  const templates = new Map<string, Pattern>();
  const operationIds = new Set<string>();
  const givenIds = new Set(routes.map(givenId));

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
    templates.set(shape, pattern);

    const stem = givenId(route) ?? label.replace(/\W+/g, '_');
    let id = stem;
    for (let count = 2; operationIds.has(id) || (id !== givenId(route) && givenIds.has(id)); count++)
      id = `${stem}_${count}`;
    operationIds.add(id);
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
  // A copy, so that a caller may edit the document without changing the next one.
  return JSON.parse(
    JSON.stringify({
      openapi: '3.1.0',
      info: { title, version, ...info },
      servers,
      tags,
      // It says that what names no scheme needs none.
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
}
