// Saves the changes that an error page makes to the session, such as reading a flash or making a CSRF token. By the
// time the page runs, express-session has already saved the session and decided on its cookie.
import { promisify } from 'node:util';
import type { Application, Request } from 'express';
import { handlerOf, layersOf, nameOfLayer, routerOf, type Handler } from '../express/layers.js';
import { appsAround } from '../express/sub-apps.js';
import type { OriginalRequest, RequestState } from '../request/context.js';
import { fetchPage, type PageSource } from '../response/subrequest.js';

interface Session extends Record<string, unknown> {
  save(done: (error?: unknown) => void): void;
}
type WithSession = Request & { session?: Session; sessionID?: string };

/** Call this before the page is made. The returned function saves the page's changes, and returns any new cookies. */
export function watchSession(
  state: RequestState,
  source: PageSource,
  original: OriginalRequest,
): () => Promise<string[]> {
  const { session, sessionID, headers } = state.req as WithSession;
  if (!sessionID || typeof session?.save !== 'function') return async () => [];
  const earlier = snapshotOf(session);

  return async () => {
    const now = snapshotOf(session);
    const changed = [...new Set([...earlier.keys(), ...now.keys()])].filter(
      (key) => earlier.get(key) !== now.get(key),
    );
    if (changed.length === 0) return [];
    const cookies = [headers.cookie, state.res.getHeader('set-cookie')].join();
    if (!cookies.includes(encodeURIComponent(sessionID)))
      return startSession(
        state,
        source,
        original,
        Object.fromEntries(changed.map((key) => [key, session[key]])),
      );
    await promisify(session.save).call(session);
    return [];
  };
}

function snapshotOf(session: Session): Map<string, string> {
  const entries = Object.entries(session).filter(([key]) => key !== 'cookie');
  return new Map(entries.map(([key, value]) => [key, JSON.stringify(value)]));
}

/**
 * Starts a session through the app's own middleware, since only that can sign the cookie. It gets only the page's
 * values, because the failed request's may include a sign-in that was rolled back.
 */
async function startSession(
  state: RequestState,
  source: PageSource,
  original: OriginalRequest,
  values: object,
): Promise<string[]> {
  const middleware = sessionMiddlewareOf(state.req.app) ?? sessionMiddlewareOf(source.app);
  if (!middleware) return [];
  const handler: Handler = (req: WithSession, res, next) => {
    delete req.session;
    delete req.headers.cookie;
    Object.assign(req, { cookies: undefined, signedCookies: undefined, originalUrl: original.url });
    middleware(req, res, (error?: unknown) => {
      if (error) return next(error);
      Object.assign(req.session ?? {}, values);
      res.end();
    });
  };
  const { headers } = await fetchPage({ ...source, handler }, '/', state, original);
  return [headers['set-cookie'] ?? []].flat();
}

/** The express-session middleware of this app, or of one that it is mounted in. */
function sessionMiddlewareOf(app: Application): Handler | undefined {
  const layers = appsAround(app).flatMap((around) => {
    const router = routerOf(around);
    return router ? layersOf(router) : [];
  });
  const layer = layers.find((candidate) => nameOfLayer(candidate) === 'session');
  return layer && handlerOf(layer);
}
