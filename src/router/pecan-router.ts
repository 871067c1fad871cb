import type { RequestHandler } from 'express';
import { warn } from '../core/warnings.js';
import { stateOf, storage } from '../request/context.js';
import { markAsRouter } from './aliases/find-mount.js';
import { endReplay } from './aliases/replay.js';
import { Exchange } from './serve/exchange.js';
import { serve } from './serve/serve.js';
import { readSettings, type RouterOptions } from './serve/settings.js';

/**
 * Routes by a tree of controller objects. What matches no method goes on to the rest of the app.
 * @example app.use(pecanRouter(new Root(), { templatePath: 'templates' }));
 */
export function pecanRouter(root: object, options: RouterOptions = {}): RequestHandler {
  const settings = readSettings(root, options);
  const { audit } = settings.tree;
  audit.warnings.forEach(warn);
  audit.listener = warn;

  const middleware: RequestHandler = function pecanRouter(req, res, next) {
    const state = stateOf(req, res);
    if (!endReplay(state, settings.tag)) storage.run(state, serve, new Exchange(settings, state, next));
  };
  return markAsRouter(middleware, settings.tag);
}
