import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import type { Express } from 'express';
import { createServer } from '../app/create-server.js';
import { isPlainObject } from '../core/options.js';
import { essenceOf, isJsonType } from '../request/media-types.js';

/** A response whose body has been read in full. */
interface ClientResponse {
  status: number;
  headers: Record<string, string>;
  text: string;
  /** The parsed body, if the response is JSON. */
  body?: unknown;
}

/** Makes a request to the app. A plain object or an array is sent as JSON. */
export type Send = (
  method: string,
  path: string,
  body?: unknown,
  headers?: Record<string, string>,
) => Promise<ClientResponse>;

/** Serves `app` on a free loopback port, for as long as the process lives, and gives a way to call it. */
export async function connect(app: Express): Promise<Send> {
  const server = createServer(app).listen(0, '127.0.0.1').unref();
  await once(server, 'listening');
  const origin = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;

  return async (method, path, body, given) => {
    const isJson = isPlainObject(body) || Array.isArray(body);
    const headers = new Headers(given);
    if (isJson && !headers.has('content-type')) headers.set('Content-Type', 'application/json');
    // The URL is joined as text and redirects are not followed, so no path can lead off this server.
    const response = await fetch(`${origin}/${path.replace(/^\//, '')}`, {
      method,
      redirect: 'manual',
      headers,
      body: isJson ? JSON.stringify(body) : (body as RequestInit['body']),
    });
    const text = await response.text();
    const result = { status: response.status, headers: Object.fromEntries(response.headers), text };
    return text && isJsonType(essenceOf(result.headers['content-type']))
      ? { ...result, body: JSON.parse(text) }
      : result;
  };
}
