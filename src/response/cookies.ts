import type { ServerResponse } from 'node:http';
import { beforeHeadersAreSent } from '../express/sent-state.js';

export type Cookies = readonly string[] | undefined;

export function cookiesOf(res: ServerResponse): Cookies {
  const header = res.getHeader('set-cookie');
  return header === undefined ? undefined : [header].flat().map(String);
}

export function setCookies(res: ServerResponse, cookies: Cookies): void {
  if (cookies) res.setHeader('Set-Cookie', [...cookies]);
  else res.removeHeader('set-cookie');
}

/** Keeps the cookies as they are now, though a session would add its own inside `writeHead`. */
export function freezeCookies(res: ServerResponse): void {
  const cookies = cookiesOf(res);
  beforeHeadersAreSent(res, () => setCookies(res, cookies));
}
