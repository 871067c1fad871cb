// Express matches the URL as it was sent, so the alias `/admin.json` skips `app.use('/admin', requireAuth)`. Before an
// alias reaches a controller, this file runs the skipped middleware with the canonical URL. That is called a replay.
import type { Request } from 'express';
import { httpError, PassOn, Redirect } from '../../core/http-errors.js';
import type { Steps } from '../../core/steps.js';
import { belongTo, type Layer } from '../../express/layers.js';
import { errorTargetOf, setErrorTarget } from '../../express/requests.js';
import type { RequestState } from '../../request/context.js';
import { slot } from '../../request/slot.js';
import { isReadAsWritten, localPath, pathOf, searchOf } from '../../request/url.js';
import type { Match, PendingLookup, WrongVerb } from '../match/outcome.js';
import type { Exchange } from '../serve/exchange.js';
import { interrupt } from '../serve/recover.js';
import { setRoutingAside } from '../serve/routing-state.js';
import { untilNext } from '../serve/run-middlewares.js';
import type { Settings } from '../serve/settings.js';
import { LegacySearch } from './legacy-search.js';
import { canonicalBeforeRewrite, canonicalPathsOf, unescapeNames } from './canonical-url.js';
import { LayerComparison, type Difference, type ParamValues } from './compare-layers.js';
import { findMount, type Mount } from '../../express/find-mount.js';
import { countRoutersIn, needsAnyReplay, planReplay, replayOf, type PlannedLayer } from './replay-plan.js';

/** Whether the host's middlewares may have seen a URL or an HTTP method other than the canonical one. */
function isAlias({ state, forwards }: Exchange, point: Match | WrongVerb | PendingLookup): boolean {
  // The application chose these URLs itself.
  if (forwards > 0 || state.isSubrequest) return false;
  const { originalUrl, baseUrl, method } = state.req;
  if (point.kind !== 'pending' && point.verb !== method) return true;
  const canonical = baseUrl + (point.route ?? point.branch).pattern.pathTo(point);
  if (!originalUrl.startsWith(canonical) || !isReadAsWritten(originalUrl)) return true;
  const next = originalUrl[canonical.length];
  if (next === '/' && point.kind === 'pending') return false;
  return next !== undefined && next !== '?' && !(canonical === '' && pathOf(originalUrl) === '/');
}

/** For an alias, runs the host's middleware that it skipped. If that cannot be found, an unsafe alias gets a 404. */
export function* runSkippedMiddleware(
  exchange: Exchange,
  search: LegacySearch,
  point: Match | WrongVerb | PendingLookup,
  tag: symbol,
): Steps<void> {
  if (!isAlias(exchange, point)) return;
  const { req } = exchange.state;
  // This is a second mount of a router that a guard has sent the alias past. Only the first one's guards can be found.
  if (missedRouters.get(exchange.state)?.includes(tag)) throw httpError(404);
  const original = pathOf(req.originalUrl);
  const unescaped = unescapeNames(original, (point.route ?? point.branch).pattern);
  // An escaped name may have bypassed a proxy's rules too, and only a redirect makes those apply.
  if (unescaped !== original)
    throw new Redirect(localPath(unescaped) + searchOf(req.originalUrl), 308, false);

  const { canonical, isNearlyCanonical } = canonicalPathsOf(pathOf(req.url), search, point);
  const difference: Difference = {
    aliasVerb: req.method,
    canonicalVerb: point.kind === 'match' ? point.verb : req.method,
    hasMovedIds: !!point.route && point.route.branch.pattern.text !== point.branch.pattern.text,
  };
  const isSameVerb = difference.aliasVerb === difference.canonicalVerb;
  const views = viewsOf(exchange, canonical).filter((view) => !isSameVerb || view.sent !== view.canonical);
  if (views[0] === undefined) return;

  const mount = findMount(req, tag, views[0].arrivedBy);
  if (mount && !views.some((view) => skipsOuterLayers(mount, view, difference))) {
    for (const view of views) yield* replay(exchange, tag, mount, view, difference);
  } else if (
    !isNearlyCanonical ||
    !isSameVerb ||
    (point.kind === 'match' && req.app.enabled('strict routing'))
  ) {
    refuse(exchange.settings, `${difference.canonicalVerb} ${views[0].canonical}`);
  }
}

/** A whole path as some of the host's layers saw it, and as they should have. */
interface View {
  sent: string;
  canonical: string;
  /** The path by which Express came to our layer. */
  arrivedBy: string;
}

/**
 * Where a middleware has rewritten the URL, the layers before it saw one path, and those after it another. If it turned
 * `/en/admin.json` into `/admin.json`, some must be compared with `/en/admin/`, and some with `/admin/`.
 */
function viewsOf({ state: { req }, hostUrl }: Exchange, paths: string[]): View[] {
  const original = pathOf(req.originalUrl);
  const current = req.baseUrl + pathOf(hostUrl);
  // Express 4 drops an empty segment after a mount path, and both versions add a slash to a bare one.
  const squeeze = (path: string): string => (req.baseUrl === '' ? path : path.replace(/\/+(?=\/|$)/g, ''));
  const isRewritten = squeeze(original) !== squeeze(current);
  const sent = pathAsExpressReads(req, req.originalUrl);
  const arrivedBy = isRewritten ? current : sent;

  return paths.flatMap((path) => {
    const beforeHooks = canonicalBeforeRewrite(pathOf(hostUrl), pathOf(req.url), path) ?? pathOf(hostUrl);
    const canonical = req.baseUrl + beforeHooks || '/';
    const beforeRewrite = isRewritten ? canonicalBeforeRewrite(original, current, canonical) : undefined;
    const view = { sent: arrivedBy, canonical, arrivedBy };
    return beforeRewrite ? [{ sent, canonical: beforeRewrite, arrivedBy }, view] : view;
  });
}

/**
 * Returns the path as Express parses it. In a URL with `#`, Express ends the path there and reads backslashes as
 * slashes.
 */
function pathAsExpressReads(req: Request, url: string): string {
  return (Object.create(req, { url: { value: url } }) as Request).path;
}

function skipsOuterLayers({ outer }: Mount, { sent, canonical }: View, difference: Difference): boolean {
  const compared = outer && new LayerComparison(difference).compare(outer, { alias: sent, canonical });
  return !!compared && needsAnyReplay(planReplay(compared, new Set()));
}

/** What earlier replays have run for this request, so that a later one does not run it again. */
const histories = slot<{ layers: Set<Layer>; params: ParamValues }>('met layers');
/** The tags of the routers that a replay has gone past. */
const missedRouters = slot<symbol[]>('missed routers');

const ARRIVED = Symbol('arrived');

/** The replay that is under way, and the router that waits for it. */
const replays = slot<{ tag: symbol; arrive(): void }>('replay');

/** Ends a replay that has reached our router inside a sub-app that had to run whole. Returns whether it ended one. */
export function endReplay(state: RequestState, tag: symbol): boolean {
  const replay = replays.get(state);
  if (replay?.tag !== tag) return false;
  replay.arrive();
  return true;
}

function* replay(
  exchange: Exchange,
  tag: symbol,
  { top, layers }: Mount,
  view: View,
  difference: Difference,
): Steps<void> {
  const { state } = exchange;
  const { req, res } = state;
  const history =
    histories.get(state) ?? histories.set(state, { layers: new Set<Layer>(), params: new Map() });
  const comparison = new LayerComparison(difference, history.params);
  const plan = planReplay(
    comparison.compare(top, { alias: view.sent, canonical: view.canonical }, layers),
    history.layers,
  );
  if (comparison.isShutOut) throw httpError(404);
  if (!needsAnyReplay(plan)) return;
  let resume: (signal?: unknown) => void;
  // Unless `onMiss` says otherwise, a replay that ends without an error has left the outermost app too.
  let routersLeft = 1 + countRoutersIn(plan.at(-1) as PlannedLayer);
  const arrive = (): void => resume(ARRIVED);
  const copy = replayOf(top, plan, {
    onRun: (layer) => history.layers.add(layer),
    onArrive: arrive,
    onMiss: (count) => ((routersLeft = count), resume()),
  });

  const { app, method, url, originalUrl, baseUrl, params, route } = req;
  const errorTarget = errorTargetOf(req);
  const showAsSent = (): unknown => Object.assign(req, { method, originalUrl });
  // `#` and whitespace in the query are escaped, since they make Express parse the path differently.
  const canonicalUrl = view.canonical + searchOf(originalUrl).replace(/[#\s]/g, encodeURIComponent);
  // A POST with `_method=HEAD` is replayed as GET, since its response must have the body that the headers announce.
  const verb = difference.canonicalVerb === 'HEAD' && method !== 'HEAD' ? 'GET' : difference.canonicalVerb;
  exchange.trace?.push(
    `running the app's skipped middleware for ${difference.canonicalVerb} ${view.canonical}`,
  );
  Object.assign(req, { method: verb, url: canonicalUrl, originalUrl: canonicalUrl, baseUrl: '', params: {} });
  // If a replayed layer answers, loggers must still see the request as it was sent.
  res.prependListener('finish', showAsSent);
  const outerReplay = replays.get(state);
  replays.set(state, { tag, arrive });
  const restoreRouting = setRoutingAside(state);
  // The replay arrives at our router, or goes past it, or fails. If a layer answers, nothing below this ever runs.
  const signal = yield untilNext(
    exchange,
    (done) => copy(req, res, (resume = done)),
    (late) => {
      if (late !== ARRIVED) interrupt(exchange, late);
    },
  );

  replays.set(state, outerReplay);
  restoreRouting();
  res.off('finish', showAsSent);
  belongTo(app, req, res);
  Object.assign(req, { method, url, originalUrl, baseUrl, params, route });
  setErrorTarget(req, errorTarget);
  if (signal === ARRIVED) return;
  if (signal) throw new PassOn(signal);
  missedRouters.set(state, [...(missedRouters.get(state) ?? []), tag]);
  // The alias must go on where the canonical request would. Our own `next` can leave one Router, but no more.
  if (routersLeft > 1) throw httpError(404);
  throw new PassOn(routersLeft === 1 ? 'router' : 'route');
}

function refuse(settings: Settings, canonical: string): never {
  settings.tree.audit.warn({
    code: 'PECAN_HIDDEN_MOUNT',
    message:
      "pecanRouter cannot read the app's layers ahead of it, so it refuses extensions, _method and other legacy that could pass a guard by. " +
      'Give it, and the Routers and apps around it, straight to use(), and not through a function of your own.',
  });
  throw httpError(404, `This server takes that request only as ${canonical}.`);
}
