// From a URL to an outcome: first without its extension, if it has one, and then whole.
import mime from 'mime-types';
import { isHttpError, Redirect } from '../../core/http-errors.js';
import type { Steps } from '../../core/steps.js';
import { pathOf } from '../../request/url.js';
import { offerForExtension } from '../serve/negotiate.js';
import type { Settings } from '../settings.js';
import { dispatch } from './dispatch.js';
import { UNMATCHED, Walk, type Live, type Outcome } from './walk.js';

function decodeSegments(walk: Walk, path: string): string[] {
  // By hand, because `split` leaves the optimised code for the runtime, which shows in a profile.
  const segments = [];
  let start = 1;
  for (let end; (end = path.indexOf('/', start)) >= 0; start = end + 1) segments.push(path.slice(start, end));
  segments.push(path.slice(start));
  if (!path.includes('%')) return segments;
  return segments.map((segment) => {
    try {
      return decodeURIComponent(segment);
    } catch {
      (walk.malformed ??= new Set()).add(segment);
      return segment;
    }
  });
}

/** Under a mount, `/sub` and `/sub/` both arrive as `/`. Only the original URL tells them apart. */
function endsInSlash({ req }: Live['state'], path: string): boolean {
  return (
    (path.endsWith('/') && (path !== '/' || req.baseUrl === '')) || pathOf(req.originalUrl).endsWith('/')
  );
}

/** Every permission check on the way has passed by the time this returns. */
export function* find(settings: Settings, live: Live, isForwarded: boolean): Steps<Outcome> {
  const { state } = live;
  const path = pathOf(state.req.url);
  if (!path.startsWith('/')) return UNMATCHED;

  const dot = settings.extensions && path.includes('.') ? path.lastIndexOf('.') : -1;
  if (dot > 0 && dot > path.lastIndexOf('/') + 1 && path.slice(dot + 1).toLowerCase() in mime.types) {
    const outcome = yield* findByExtension(settings, live, path, dot);
    if (outcome) return outcome;
  }

  const walk = new Walk(settings.tree, state.req.method, live);
  walk.canonical = !settings.forceCanonical || isForwarded || state.isSubrequest || endsInSlash(state, path);
  const segments = decodeSegments(walk, path);
  if (path === '/' && !walk.canonical) segments.pop();
  const outcome = (yield* dispatch(walk, segments)) ?? UNMATCHED;
  if (walk.due.length > 0 || walk.malformed) yield* conclude(walk, outcome);
  return outcome;
}

function* conclude(walk: Walk, outcome: Outcome): Steps<void> {
  yield* walk.authorize();
  if (outcome.kind === 'match') walk.refuseMalformed(outcome.values);
}

function* findByExtension(
  settings: Settings,
  live: Live,
  path: string,
  dot: number,
): Steps<Outcome | undefined> {
  const { req } = live.state;
  const extension = path.slice(dot + 1).toLowerCase();
  const walk = new Walk(settings.tree, req.method, live);
  const segments = decodeSegments(walk, path.slice(0, dot));
  walk.cut = { extension, whole: `${segments.at(-1)}${path.slice(dot)}` };
  live.steps?.push(`trying without the extension .${extension}`);

  let outcome;
  const bodyWasRead = req.readableDidRead;
  try {
    outcome = yield* dispatch(walk, segments);
  } catch (error) {
    // `_lookup` may not know 'a@example' and yet know 'a@example.com'. A bad body cannot be read again.
    if (!(isHttpError(error) || error instanceof Redirect) || req.readableDidRead !== bodyWasRead)
      throw error;
  }
  const endpoints =
    outcome?.kind === 'match' ? [outcome.endpoint] : outcome?.kind === 'allow' ? outcome.endpoints : [];
  if (!outcome || !endpoints.some((endpoint) => offerForExtension(endpoint, extension))) {
    live.steps?.push(`nothing there offers .${extension}, so the segment stays whole`);
    live.place = undefined;
    return undefined;
  }
  live.state.extension = `.${extension}`;
  yield* conclude(walk, outcome);
  return outcome;
}
