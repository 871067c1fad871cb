import type { RequestHandler } from 'express';
import { warn } from '../core/warnings.js';
import { markAsRouter } from '../express/find-mount.js';
import { stateOf, storage } from '../request/context.js';
import { readSettings, type RouterOptions } from './options.js';
import { Exchange } from './serve/exchange.js';
import { serve } from './serve/serve.js';

/**
 * Routes by a tree of controller objects. What matches no method goes on to the rest of the app.
 * @example app.use(pecanRouter(new Root(), { strict: true }));
 */
export function pecanRouter(root: object, options: RouterOptions = {}): RequestHandler {
  const settings = readSettings(root, options);
  const { audit } = settings.tree;
  audit.warnings.forEach(warn);
  audit.listener = warn;

  const { legacy } = settings;
  const middleware: RequestHandler = function pecanRouter(req, res, next) {
    const state = stateOf(req, res);
    if (!legacy?.endsReplay(state)) storage.run(state, serve, new Exchange(settings, state, next));
  };
  return markAsRouter(middleware, settings.tag);
}
