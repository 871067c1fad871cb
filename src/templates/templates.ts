import { resolve } from 'node:path';
import type { Environment } from 'nunjucks';
import { PecanError } from '../core/errors.js';
import { aString, checkValue, isObject } from '../core/options.js';
import { settle, toPromise, type Awaitable, type Steps } from '../core/steps.js';
import { encodeJson, type JsonOptions } from '../json/encode.js';
import { currentState, type Context, type RequestState } from '../request/context.js';
import { aMediaType } from '../request/media-types.js';
import { slot } from '../request/slot.js';
import { buildNamespace } from './namespace.js';
import { nunjucksRenderer } from './nunjucks.js';
import type { Namespace, Renderer } from './renderer.js';

/** The renderers of the router that is serving the request, which `render` uses. */
export const activeTemplates = slot<Templates>('templates');
/** The template and the content type that the method chose with `overrideTemplate`. */
export const templateOverride = slot<{ template: string; contentType?: string }>('template override');

/** The router's options that control how results are rendered. */
export interface TemplateOptions {
  /** The folder of the nunjucks templates. The default is `templates`. */
  templatePath?: string;
  /** The renderer for templates whose name has no `renderer:` prefix. The default is `nunjucks`. */
  defaultRenderer?: string;
  /** Further renderers by name. A template selects one with a prefix, as in `ejs:page.ejs`. */
  renderers?: Record<string, Renderer>;
  /** Variables for every template, or a function that gives them for a request. */
  templateVars?: Namespace | ((state: Context) => Awaitable<Namespace>);
  /** Adds nunjucks filters and globals. It is called twice: for the escaping environment, and for the plain text one. */
  setupNunjucks?: (environment: Environment) => unknown;
  /** Rules for encoding results as JSON. */
  json?: JsonOptions;
  /** Adds stack traces and dispatch steps to error responses, and reloads templates. Do not use it in production. */
  debug?: boolean;
}

export function isJsonTemplate(template: string | undefined): boolean {
  return template !== undefined && (template === 'json' || template.startsWith('json:'));
}

const hostRenderer: Renderer = {
  render: (template, namespace) =>
    new Promise((resolve, reject) => {
      const { res } = currentState('The express renderer');
      res.render(template, { ...namespace }, (error, text) => (error ? reject(error) : resolve(text)));
    }),
};

/** Holds one router's renderers, and picks the right one for each template. */
export class Templates {
  /** Whether the application has put its own renderer in place of `json`. */
  readonly replacesJson: boolean;
  readonly #renderers: Map<string, Renderer>;
  readonly #default: string;
  readonly #templatePath: string;
  readonly #vars: TemplateOptions['templateVars'];

  constructor(options: TemplateOptions) {
    const { templatePath = 'templates', defaultRenderer = 'nunjucks', renderers = {} } = options;
    for (const [name, renderer] of Object.entries(renderers)) {
      checkValue(`pecanRouter: the renderer '${name}'`, renderer, [
        'an object with a render method',
        (value) => isObject(value) && typeof value.render === 'function',
      ]);
    }
    this.#renderers = new Map(
      Object.entries({
        nunjucks: nunjucksRenderer(templatePath, options.debug ?? false, options.setupNunjucks),
        express: hostRenderer,
        json: { render: (_template, namespace) => encodeJson(namespace, options.json) } satisfies Renderer,
        ...renderers,
      }),
    );
    this.replacesJson = 'json' in renderers;
    this.#default = defaultRenderer;
    this.#templatePath = resolve(templatePath);
    this.#vars = options.templateVars;
    this.resolve(`${defaultRenderer}:`, 'pecanRouter: defaultRenderer');
  }

  resolve(template: string, where: string): [renderer: Renderer, path: string] {
    const [, name = this.#default, path = ''] =
      /^(?:([\w-]+):)?(.*)$/s.exec(template === 'json' ? 'json:' : template) ?? [];
    const renderer = this.#renderers.get(name);
    if (renderer) return [renderer, path];
    const known = [...this.#renderers.keys()].join(', ');
    throw new PecanError(
      'PECAN_UNKNOWN_RENDERER',
      `${where}: no renderer is called '${name}'. Add it to 'renderers', or use one of ${known}.`,
    );
  }

  *render(
    state: RequestState,
    template: string,
    result: unknown,
    contentType: string,
  ): Steps<string | Uint8Array> {
    const where = state.label ?? 'render';
    const [renderer, path] = this.resolve(template, where);
    const options = { contentType, templatePath: this.#templatePath };
    // JSON gets the result alone: locals must not leak into it.
    if (isJsonTemplate(template)) return yield* settle(renderer.render(path, result as Namespace, options));
    if (result !== undefined && result !== null && !isObject(result)) {
      throw new PecanError(
        'PECAN_INVALID_RESULT',
        `${where}: the template '${template}' needs an object of variables. Return one, such as { items }.`,
      );
    }
    const vars = typeof this.#vars === 'function' ? yield* settle(this.#vars(state)) : this.#vars;
    return yield* settle(renderer.render(path, buildNamespace(state, vars, result ?? {}), options));
  }
}

/**
 * Changes the template, and optionally the content type, for the current call of the controller method.
 * @example if (books.length === 0) overrideTemplate('empty.html');
 */
export function overrideTemplate(template: string, contentType?: string): void {
  checkValue('overrideTemplate: the template', template, aString);
  if (contentType !== undefined) checkValue('overrideTemplate: the content type', contentType, aMediaType);
  templateOverride.set(currentState('overrideTemplate()'), { template, contentType });
}

/**
 * Renders a template to text with the current router's renderers. Only a `.txt` one is left unescaped.
 * @example const mail = await render('welcome.txt', { name });
 */
export async function render(template: string, namespace: object = {}): Promise<string> {
  const state = currentState('render()');
  const templates = activeTemplates.get(state);
  if (!templates)
    throw new PecanError(
      'PECAN_NO_CONTEXT',
      'render() was called outside a pecanRouter. In a plain route, use res.render().',
    );
  const contentType = template.endsWith('.txt') ? 'text/plain' : 'text/html';
  const text = await toPromise(templates.render(state, template, namespace, contentType));
  return typeof text === 'string' ? text : Buffer.from(text).toString();
}
