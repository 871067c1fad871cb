import { aMiddlewareList, flatten, type Middlewares } from '../controllers/middlewares.js';
import { takeStrayChecks } from '../controllers/stray-checks.js';
import { PecanError } from '../core/errors.js';
import {
  aBoolean,
  aFunction,
  aList,
  anObject,
  aSize,
  aString,
  checkOptions,
  either,
  toBytes,
  type Rule,
} from '../core/options.js';
import { prepareHooks, type Hook } from '../hooks/hook.js';
import { checkJsonOptions } from '../json/encode.js';
import { styleOf } from '../json/jsonify.js';
import { BodyReader, DEFAULT_BODY_LIMIT } from '../request/body.js';
import { checkProblemOptions, type ProblemOptions } from '../response/answer-style.js';
import { Templates, type TemplateOptions } from '../templates/templates.js';
import { createLegacy } from './legacy/legacy.js';
import { Audit } from './checks/audit.js';
import { withAllBadPatterns } from './checks/bad-patterns.js';
import { RouteCache } from './match/route-cache.js';
import type { Settings } from './serve/settings.js';
import { nodeOf } from './tree/node.js';
import { Tree } from './tree/tree.js';

/** The options of `pecanRouter`. They apply to the whole controller tree. */
export interface RouterOptions extends TemplateOptions {
  /**
   * Serve each route at one URL, as Express would, and only for the HTTP methods that it lists. Checks add up, and
   * mistakes in routes or checks stop start-up. It is off by default, and recommended.
   */
  strict?: boolean;
  /** These hooks run for every request that reaches the router. */
  hooks?: readonly Hook[];
  /** Express middlewares that run once a method is found and its checks have passed. */
  use?: Middlewares;
  /** Limits a JSON, form or text body, in bytes or as a size such as `'5mb'`. The default is 1 MiB. */
  bodyLimit?: number | string;
  /** Redirect `/books` to `/books/` when an `index` serves it. The default is `true`. */
  forceCanonical?: boolean;
  /**
   * Let `/books.json` pick the response type. The default is `true`. With `'negotiated'`, an extension counts only for
   * methods that offer several types, and after an id (`/books/1.json`) only for GET and HEAD.
   */
  extensions?: boolean | 'negotiated';
  /** Pass what would be a 405 on to the rest of the app, which may serve the URL's other HTTP methods. */
  passUnknownMethods?: boolean;
  /** Pass HTTP errors to `next` as well, for the app's error handler to answer. */
  forwardErrors?: boolean;
  /** Customises error responses, for example to give them your own format. */
  problems?: ProblemOptions;
}

export const ROUTER_RULES: Record<keyof RouterOptions, Rule> = {
  strict: aBoolean,
  hooks: aList,
  use: aMiddlewareList,
  templatePath: aString,
  defaultRenderer: aString,
  renderers: anObject,
  setupNunjucks: aFunction,
  templateVars: either(anObject, aFunction),
  json: anObject,
  bodyLimit: aSize,
  forceCanonical: aBoolean,
  extensions: either(aBoolean, ["'negotiated'", (value) => value === 'negotiated']),
  passUnknownMethods: aBoolean,
  forwardErrors: aBoolean,
  problems: anObject,
  debug: aBoolean,
};

/** Checks the options and the controller tree at start-up, and builds all that the router needs to serve requests. */
export function readSettings(root: object, options: RouterOptions): Settings {
  checkOptions('pecanRouter', options, ROUTER_RULES);
  checkJsonOptions('pecanRouter: json', options.json ?? {});
  checkProblemOptions('pecanRouter', options.problems);
  const { strict = false } = options;
  if (strict && options.extensions)
    throw new PecanError(
      'PECAN_INVALID_OPTION',
      "pecanRouter: 'extensions' cannot go with 'strict'. Remove it, and let Accept pick the type, or give a method a path such as ':id.json'.",
    );
  const audit = new Audit();
  let tree;
  try {
    tree = new Tree(root, strict, audit);
  } catch (error) {
    throw withAllBadPatterns(root, error);
  }
  for (const warning of takeStrayChecks()) audit.warn(warning);
  if (strict) audit.refuseMistakes();
  const templates = new Templates(options);
  for (const controller of tree.children.keys()) {
    for (const { offers, label } of nodeOf(controller).table.endpoints.values()) {
      for (const { template } of offers) if (template) templates.resolve(template, label);
    }
  }
  const tag = Symbol('pecanRouter');
  return {
    tag,
    tree,
    cache: new RouteCache(tree),
    legacy: strict ? undefined : createLegacy(tag, options.extensions ?? true),
    templates,
    body: new BodyReader(toBytes(options.bodyLimit ?? DEFAULT_BODY_LIMIT)),
    hooks: prepareHooks("pecanRouter: 'hooks'", options.hooks ?? []),
    use: flatten(options.use ?? []),
    jsonTypes: options.json?.types ?? [],
    warnOnce: (warning) => audit.warn(warning),
    style: styleOf(options.problems, options.json?.types ?? []),
    forceCanonical: options.forceCanonical ?? true,
    passUnknownMethods: options.passUnknownMethods ?? false,
    forwardErrors: options.forwardErrors ?? false,
    debug: options.debug ?? false,
  };
}
