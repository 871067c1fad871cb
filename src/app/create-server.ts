import http from 'node:http';
import https from 'node:https';
import type { Application } from 'express';
import { checkValue } from '../core/options.js';
import { reserveState } from '../request/context.js';
import { closeGently } from './gentle-close.js';

/**
 * Creates a Node server whose requests and responses have the app's prototypes from the start. This is faster, since
 * Express's own swap of the prototypes undoes V8's optimisations on every request. The server is HTTPS when `options`
 * has a `key`, a `pfx` or an `SNICallback`. Its `close` lets responses in flight reach their clients.
 * @example createServer(app).listen(8080);
 */
export function createServer(app: Application, options: https.ServerOptions = {}): http.Server {
  checkValue('createServer: the first argument', app, [
    'an Express app',
    (value) => typeof value === 'function' && 'request' in value && 'response' in value,
  ]);
  const { request, response } = app as Application & { request: object; response: object };

  // These are functions because a class cannot be given an existing object as its prototype.
  function Request(this: http.IncomingMessage, ...args: unknown[]): void {
    Reflect.apply(http.IncomingMessage, this, args);
    reserveState(this);
  }
  function Response(this: http.ServerResponse, ...args: unknown[]): void {
    Reflect.apply(http.ServerResponse, this, args);
  }
  // V8 sizes an object by its constructor's ancestors. Without any, the instances would be slow dictionaries.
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

/**
 * Restores Node's prototypes for events that bypass Express. A WebSocket library may assign `req.ip`, which is
 * read-only on Express's prototype.
 */
function keepOtherEventsPlain(server: http.Server): http.Server {
  server.emit = (...args: [event: string, ...values: unknown[]]): boolean => {
    if (args[0] !== 'request' && EVENTS_WITHOUT_EXPRESS.has(args[0])) {
      const [, req, res] = args;
      if (req instanceof http.IncomingMessage) Object.setPrototypeOf(req, http.IncomingMessage.prototype);
      if (res instanceof http.ServerResponse) Object.setPrototypeOf(res, http.ServerResponse.prototype);
    }
    // `emit` is looked up on each call, since tracers replace it on the prototype.
    return Reflect.apply((Object.getPrototypeOf(server) as http.Server).emit, server, args) as boolean;
  };
  return server;
}
