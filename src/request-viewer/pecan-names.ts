import { parse } from 'node:querystring';
import type { Request } from 'express';
import { isPlainObject } from '../core/options.js';
import { pathOf, searchOf } from '../request/url.js';

const queryOf = ({ originalUrl }: Request): string => searchOf(originalUrl).slice(1);
const originOf = (req: Request): string => `${req.protocol}://${req.headers.host ?? ''}`;

/** The request attributes of Python's Pecan that are neither a header nor a property of Express's `req`. */
export const PECAN_NAMES = new Map(
  Object.entries<(req: Request) => unknown>({
    remote_addr: ({ socket }) => socket.remoteAddress,
    client_addr: ({ ip }) => ip,
    remote_user: (req) => (req as { user?: { id?: unknown } }).user?.id,
    scheme: ({ protocol }) => protocol,
    http_version: ({ httpVersion }) => `HTTP/${httpVersion}`,
    domain: ({ hostname }) => hostname,
    server_name: ({ socket }) => socket.localAddress,
    server_port: ({ socket }) => socket.localPort,
    host_port: ({ headers, secure }) => /:(\d+)$/.exec(headers.host ?? '')?.[1] ?? (secure ? 443 : 80),
    host_url: originOf,
    application_url: (req) => originOf(req) + req.baseUrl,
    path_url: (req) => originOf(req) + pathOf(req.originalUrl),
    script_name: ({ baseUrl }) => baseUrl,
    path_info: ({ url }) => pathOf(url),
    path_qs: ({ originalUrl }) => pathOf(originalUrl) + searchOf(originalUrl),
    query_string: queryOf,
    referrer: ({ headers }) => headers.referer,
    is_xhr: ({ xhr }) => xhr,
    charset: ({ headers }) => /charset="?([\w-]+)/i.exec(headers['content-type'] ?? '')?.[1] ?? 'UTF-8',
    GET: (req) => parse(queryOf(req)),
    POST: ({ body }) => (isPlainObject(body) ? body : {}),
  }),
);
