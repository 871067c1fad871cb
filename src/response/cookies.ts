import type { ServerResponse } from 'node:http';
import { beforeHeadersAreSent } from '../express/sent-state.js';

/** The values of a response's `Set-Cookie` header, or `undefined` when it has none. */
export type Cookies = readonly string[] | undefined;

export function cookiesOf(res: ServerResponse): Cookies {
  const header = res.getHeader('set-cookie');
  return header === undefined ? undefined : [header].flat().map(String);
}

export function setCookies(res: ServerResponse, cookies: Cookies): void {
  if (cookies) res.setHeader('Set-Cookie', [...cookies]);
  else res.removeHeader('set-cookie');
}

/** Sends only the cookies that are set at this point, even if a session adds its own inside `writeHead`. */
export function freezeCookies(res: ServerResponse): void {
  const cookies = cookiesOf(res);
  beforeHeadersAreSent(res, () => setCookies(res, cookies));
}
