import type { OutgoingHttpHeader, ServerResponse } from 'node:http';

/** Puts the arguments of a `writeHead` call on `res`, where they can still be read and changed. */
export function applyHead(res: ServerResponse, [status, second, third]: unknown[]): void {
  res.statusCode = status as number;
  if (typeof second === 'string') res.statusMessage = second;
  const headers = typeof second === 'string' ? third : (third ?? second);
  if (!Array.isArray(headers)) {
    for (const [name, value] of Object.entries(headers ?? {}))
      res.setHeader(name, value as OutgoingHttpHeader);
    return;
  }
  const flat = (Array.isArray(headers[0]) ? headers.flat() : headers) as string[];
  for (let at = 0; at < flat.length; at += 2) res.removeHeader(flat[at] as string);
  for (let at = 0; at < flat.length; at += 2) res.appendHeader(flat[at] as string, flat[at + 1] as string);
}

const HEADER_SETTERS = ['setHeader', 'appendHeader', 'removeHeader'] as const;

/**
 * Makes a held head look sent to everyone but its `owner`, as it would be without the hold. Otherwise
 * a second `res.send`, or Express's final handler, would rewrite it. Returns the undo.
 */
export function lockHead(res: ServerResponse, isOwner: () => boolean): () => void {
  let status = res.statusCode;
  const saved = [...HEADER_SETTERS, 'headersSent'].map(
    (name) => [name, Object.getOwnPropertyDescriptor(res, name)] as const,
  );
  Object.defineProperties(res, {
    headersSent: { configurable: true, get: () => !isOwner() },
    statusCode: {
      configurable: true,
      get: () => status,
      set: (value: number) => void (isOwner() && (status = value)),
    },
  });
  for (const name of HEADER_SETTERS) {
    const original = res[name] as (...args: unknown[]) => never;
    const guarded = (...args: unknown[]): never => {
      if (isOwner()) return original.apply(res, args);
      const error = new Error('Cannot set headers after they are sent to the client');
      throw Object.assign(error, { code: 'ERR_HTTP_HEADERS_SENT' });
    };
    res[name] = guarded;
  }

  return () => {
    Object.defineProperty(res, 'statusCode', { value: status, writable: true, enumerable: true });
    for (const [name, descriptor] of saved) {
      if (descriptor) Object.defineProperty(res, name, descriptor);
      else Reflect.deleteProperty(res, name);
    }
  };
}
