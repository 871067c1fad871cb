import type { ServerResponse } from 'node:http';

export type Cookies = readonly string[] | undefined;

export function cookiesOf(res: ServerResponse): Cookies {
  const header = res.getHeader('set-cookie');
  return header === undefined ? undefined : [header].flat().map(String);
}

export function setCookies(res: ServerResponse, cookies: Cookies): void {
  if (cookies) res.setHeader('Set-Cookie', [...cookies]);
  else res.removeHeader('set-cookie');
}

/** A session adds its cookie inside `writeHead`. Node's last step before the wire is the only one after that. */
export function freezeCookies(res: ServerResponse): void {
  const cookies = cookiesOf(res);
  const internals = res as unknown as { _storeHeader(...args: unknown[]): void };
  const { _storeHeader: store } = internals;
  internals._storeHeader = (...args) => {
    setCookies(res, cookies);
    store.apply(res, args);
  };
}
