// Reads and sets what Express and its body parsers keep on a request.
// Without these parts, a later parser fails, an error keeps its cache headers, or `req.query` is stale after a
// rewrite.
import type { IncomingMessage } from 'node:http';
import type { NextFunction, Request } from 'express';

type Flagged = IncomingMessage & { _body?: boolean };

/** Whether one of Express 4's parsers, or this package, has taken the body. */
export function isBodyMarkedRead(req: Flagged): boolean {
  return !!req._body;
}

/** Express 4's own parsers fail with a 500 on a consumed stream unless this flag is set. */
export function markBodyRead(req: Flagged): void {
  req._body = true;
}

/** Parses a query with the app's own parser. Gives nothing if the app has switched that off. */
export function parseQueryAsApp({ app }: Request, query: string): Request['query'] | undefined {
  return (app.get('query parser fn') as ((text: string) => Request['query']) | undefined)?.(query);
}

/** Where `res.sendFile` and `res.render` send their errors. */
export function errorTargetOf(req: Request): NextFunction | undefined {
  return req.next;
}

export function setErrorTarget(req: Request, next: NextFunction | undefined): void {
  req.next = next;
}
