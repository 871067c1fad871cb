import { aPath, aString, checkOptions, either } from '../core/options.js';
import { BODY_METHODS } from '../request/media-types.js';
import { listRoutes, type ListedRoute } from '../router/match/list-routes.js';
import type { Pattern } from '../router/tree/pattern.js';
import { Tree } from '../router/tree/tree.js';
import { Components } from './components.js';
import { Operation } from './operation.js';

export interface OpenApiOptions {
  title?: string;
  version?: string;
  /** Where the router is mounted. */
  basePath?: string;
}

/** Something that the document leaves out, and why. */
export interface Undescribed {
  path?: string;
  handler: string;
  reason: string;
}

export interface OpenApiDocument {
  openapi: string;
  info: { title: string; version: string };
  paths: Record<string, Record<string, object>>;
  components: { schemas: Record<string, object>; responses: Record<string, object> };
  'x-pecan-undescribed': Undescribed[];
}

const DESCRIBABLE = ['GET', 'PUT', 'POST', 'DELETE', 'OPTIONS', 'HEAD', 'PATCH', 'TRACE'];

const PROBLEM_RESPONSE = {
  description: 'The request was refused.',
  content: {
    'application/problem+json': { schema: { $ref: '#/components/schemas/Problem' } },
    'text/html': { schema: { type: 'string' } },
  },
};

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
  });
  const { title = 'API', version = '0.0.0', basePath = '' } = options;
  const base = basePath.replace(/\/+$/, '');
  const { routes, unreachable } = listRoutes(new Tree(root));
  const components = new Components();
  const paths: OpenApiDocument['paths'] = {};
  const undescribed: Undescribed[] = unreachable.map(({ label }) => ({
    handler: label,
    reason: 'No fixed URL reaches it.',
  }));
  // OpenAPI forbids two templates that differ only in their names, so the first of each shape names all.
  const templates = new Map<string, Pattern>();
  const operationIds = new Set<string>();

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

    const stem = label.replace(/\W+/g, '_');
    let id = stem;
    for (let count = 2; operationIds.has(id); count++) id = `${stem}_${count}`;
    operationIds.add(id);
    const names = pattern.placeholders.map(({ name }) => name);
    (paths[path] ??= {})[verb.toLowerCase()] = new Operation(route, verb, components, onGap).describe(
      id,
      names,
    );
  }

  // A copy, so that a caller may edit the document without changing the next one.
  return structuredClone({
    openapi: '3.1.0',
    info: { title, version },
    paths,
    components: { schemas: components.schemas, responses: { Problem: PROBLEM_RESPONSE } },
    'x-pecan-undescribed': undescribed,
  });
}
