import http from 'node:http';
import https from 'node:https';
import type { Application } from 'express';
import { checkValue } from '../core/options.js';
import { reserveState } from '../request/context.js';
import { closeGently } from './gentle-close.js';

/**
 * A Node server whose requests and responses are born with the app's prototypes. Express's own swap
 * of them, which undoes the engine's optimisations on every request, then has nothing to do.
 * It is HTTPS when `options` has a `key` or a `pfx`. Its `close` lets the answers in hand reach their clients.
 * @example createServer(app).listen(8080);
 */
export function createServer(app: Application, options: https.ServerOptions = {}): http.Server {
  checkValue('createServer: the first argument', app, [
    'an Express app',
    (value) => typeof value === 'function' && 'request' in value && 'response' in value,
  ]);
  const { request, response } = app as Application & { request: object; response: object };

  // Functions rather than classes: a class cannot be given an existing object as its prototype.
  function Request(this: http.IncomingMessage, ...args: unknown[]): void {
    Reflect.apply(http.IncomingMessage, this, args);
    reserveState(this);
  }
  function Response(this: http.ServerResponse, ...args: unknown[]): void {
    Reflect.apply(http.ServerResponse, this, args);
  }
  // V8 sizes an object by its constructor's ancestors. Without them these would be slow dictionaries.
  Object.setPrototypeOf(Request, http.IncomingMessage);
  Object.setPrototypeOf(Response, http.ServerResponse);
  Request.prototype = request;
  Response.prototype = response;

  const all = {
    ...options,
    IncomingMessage: Request,
    ServerResponse: Response,
  } as unknown as https.ServerOptions;
  const isSecure = options.key ?? options.pfx ?? options.SNICallback;
  return keepOtherEventsPlain(
    isSecure
      ? closeGently(https.createServer(all, app), 'secureConnection')
      : closeGently(http.createServer(all, app), 'connection'),
  );
}

const EVENTS_WITHOUT_EXPRESS = new Set(['upgrade', 'connect', 'checkContinue', 'checkExpectation']);

/** Express's prototype has getters without setters, and a WebSocket library may assign `req.ip`. */
function keepOtherEventsPlain(server: http.Server): http.Server {
  server.emit = (...args: [event: string, ...values: unknown[]]): boolean => {
    if (args[0] !== 'request' && EVENTS_WITHOUT_EXPRESS.has(args[0])) {
      const [, req, res] = args;
      if (req instanceof http.IncomingMessage) Object.setPrototypeOf(req, http.IncomingMessage.prototype);
      if (res instanceof http.ServerResponse) Object.setPrototypeOf(res, http.ServerResponse.prototype);
    }
    // Looked up each time, since tracers replace it.
    return Reflect.apply((Object.getPrototypeOf(server) as http.Server).emit, server, args) as boolean;
  };
  return server;
}
