import express, { type Express, type RequestHandler } from 'express';
import { matchedMetadata } from '../controllers/matched-metadata.js';
import { leavesBodyUnread } from '../controllers/metadata.js';
import { errorDocuments } from '../error-documents/error-documents.js';
import { requestViewer } from '../request-viewer/request-viewer.js';
import { stateOf } from '../request/context.js';
import type { RouterOptions } from '../router/options.js';
import { pecanRouter } from '../router/pecan-router.js';
import { uploads } from '../uploads/uploads.js';
import type { Config } from './config-types.js';
import { publishConfig, resolveConfig } from './config.js';

export function routerOptionsOf({ app }: Config): RouterOptions {
  const { root, staticRoot, errors, operationIds, uploads: uploadOptions, ...options } = app;
  if (!uploadOptions) return options;
  const parse = uploads(uploadOptions === true ? {} : uploadOptions);
  const unlessUnread: RequestHandler = (req, res, next) =>
    leavesBodyUnread(matchedMetadata.get(stateOf(req, res))) ? next() : parse(req, res, next);
  return { ...options, use: [...(options.use ?? []), unlessUnread] };
}

/** Does the work of `makeApp`, and mounts the `first` middlewares ahead of those from `setupApp`. */
export async function assembleApp(given: Config, first: RequestHandler[]): Promise<Express> {
  const config = resolveConfig(given, 'The config');
  const { root, staticRoot, errors } = config.app;
  const app = express();
  publishConfig(config, app);

  if (config.requestViewer) app.use(requestViewer(config.requestViewer === true ? {} : config.requestViewer));
  if (errors) app.use(errorDocuments(errors));
  // A static folder must not take over a controller's URL, by its index.html or by a redirect.
  if (staticRoot) app.use(express.static(staticRoot, { index: false, redirect: false }));
  for (const middleware of first) app.use(middleware);
  await config.setupApp?.(app, config);
  return app.use(pecanRouter(root, routerOptionsOf(config)));
}

/**
 * The Express app that a config describes.
 * @example createServer(await makeApp(config)).listen(8080);
 */
export function makeApp(config: Config): Promise<Express> {
  return assembleApp(config, []);
}
