import type { OutgoingHttpHeaders } from 'node:http';
import type { Response } from 'express';
import { clearBodyHeaders } from '../response/problem.js';

/** These headers are not copied from the page, since they describe it at its own URL: above all, how to cache it. */
const NOT_TAKEN =
  /^(cache-control|expires|etag|last-modified|accept-ranges|connection|keep-alive|transfer-encoding)$/;

/** Exchanges the old body's headers for the page's. The rest, such as `Allow` or a request id, stay. */
export function swapHeaders(res: Response, page: OutgoingHttpHeaders): void {
  const size = res.statusCode === 416 && res.getHeader('content-range');
  clearBodyHeaders(res);
  if (size) res.setHeader('Content-Range', size);
  // Express's final handler sets this policy for its own bare page. It would block the error page's styles.
  if (res.getHeader('content-security-policy') === "default-src 'none'")
    res.removeHeader('content-security-policy');
  for (const [name, value] of Object.entries(page)) {
    if (value === undefined || NOT_TAKEN.test(name)) continue;
    if (name === 'set-cookie')
      res.setHeader(name, [...new Set([res.getHeader(name) ?? [], value].flat().map(String))]);
    else if (name === 'vary') res.vary(String(value));
    // The page's own policy may hold the nonce of its scripts.
    else if (!res.hasHeader(name) || name.startsWith('content-security-policy')) res.setHeader(name, value);
  }
}
