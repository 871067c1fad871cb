// Express matches a request as it was spelt, so `/admin.json` goes past `app.use('/admin', requireAuth)`.
// Before such a request gets to the application's code, it meets the layers that it missed.
import type { Request } from 'express';
import { httpError, Redirect } from '../../core/http-errors.js';
import type { Steps } from '../../core/steps.js';
import { belongTo, type Layer } from '../../express/layers.js';
import { errorTargetOf, setErrorTarget } from '../../express/requests.js';
import { RequestState } from '../../request/context.js';
import { slot } from '../../request/slot.js';
import { isReadAsWritten, localPath, pathOf, searchOf } from '../../request/url.js';
import type { Match, Question } from '../match/outcome.js';
import type { Search } from '../match/search.js';
import type { Exchange } from '../serve/exchange.js';
import { interrupt } from '../serve/recover.js';
import { setRoutingAside } from '../serve/routing-state.js';
import { PassOn, untilNext } from '../serve/run-middlewares.js';
import type { Settings } from '../serve/settings.js';
import { respell, spellingsOf, unescapeNames } from './canonical-url.js';
import { LayerComparison, type Difference, type ParamValues } from './compare-layers.js';
import { findMount, type Mount } from './find-mount.js';
import { hasDueLayers, planReplay, replayOf } from './replay-plan.js';

/** Whether the host's layers may have seen something else than the plain spelling. */
export function isRespelt({ state, forwards }: Exchange, stop: Match | Question): boolean {
  // The application chose these URLs itself.
  if (forwards > 0 || state.isSubrequest) return false;
  const { originalUrl, baseUrl, method } = state.req;
  if (stop.kind === 'match' && stop.verb !== method) return true;
  const plain = baseUrl + (stop.route ?? stop.branch).pattern.pathTo(stop);
  if (!originalUrl.startsWith(plain) || !isReadAsWritten(originalUrl)) return true;
  const next = originalUrl[plain.length];
  if (next === '/' && stop.kind === 'question') return false;
  return next !== undefined && next !== '?' && !(plain === '' && pathOf(originalUrl) === '/');
}

export function* meetHostGuards(exchange: Exchange, search: Search, stop: Match | Question): Steps<void> {
  const { req } = exchange.state;
  const original = pathOf(req.originalUrl);
  const unescaped = unescapeNames(original, (stop.route ?? stop.branch).pattern);
  // A redirect, since a proxy's guards were passed by too.
  if (unescaped !== original)
    throw new Redirect(localPath(unescaped) + searchOf(req.originalUrl), 308, false);

  const { plain, isNearlyPlain } = spellingsOf(pathOf(req.url), search, stop);
  const difference: Difference = {
    aliasVerb: req.method,
    canonicalVerb: stop.kind === 'match' ? stop.verb : req.method,
    hasMovedIds: !!stop.route && stop.route.branch.pattern.text !== stop.branch.pattern.text,
  };
  const isSameVerb = difference.aliasVerb === difference.canonicalVerb;
  const views = viewsOf(exchange, plain).filter((view) => !isSameVerb || view.sent !== view.plain);
  if (views[0] === undefined) return;

  const mount = findMount(req, exchange.settings.tag, views[0].arrivedBy);
  if (mount && !views.some((view) => missesOuterLayers(mount, view, difference))) {
    for (const view of views) yield* runMissedLayers(exchange, mount, view, difference);
  } else if (!isNearlyPlain || !isSameVerb || (stop.kind === 'match' && req.app.enabled('strict routing'))) {
    refuse(exchange.settings, `${difference.canonicalVerb} ${views[0].plain}`);
  }
}

/** A whole path as some of the host's layers saw it, and as they should have. */
interface View {
  sent: string;
  plain: string;
  /** The path by which Express came to our layer. */
  arrivedBy: string;
}

/**
 * Where a middleware has rewritten the URL, the layers before it saw one path, and those after it another.
 * If it made `/admin.json` of `/en/admin.json`, then some missed `/admin/`, and some `/en/admin/`.
 */
function viewsOf({ state: { req }, hostUrl }: Exchange, spellings: string[]): View[] {
  const original = pathOf(req.originalUrl);
  const current = req.baseUrl + pathOf(hostUrl);
  // Express 4 drops an empty segment after a mount path, and both versions add a slash to a bare one.
  const squeeze = (path: string): string => (req.baseUrl === '' ? path : path.replace(/\/+(?=\/|$)/g, ''));
  const isRewritten = squeeze(original) !== squeeze(current);
  const sent = pathAsExpressReads(req, req.originalUrl);
  const arrivedBy = isRewritten ? current : sent;

  return spellings.flatMap((spelling) => {
    const beforeHooks = respell(pathOf(hostUrl), pathOf(req.url), spelling) ?? pathOf(hostUrl);
    const plain = req.baseUrl + beforeHooks || '/';
    const beforeRewrite = isRewritten ? respell(original, current, plain) : undefined;
    const view = { sent: arrivedBy, plain, arrivedBy };
    return beforeRewrite ? [{ sent, plain: beforeRewrite, arrivedBy }, view] : view;
  });
}

/** Its parser ends a path at `#`, and then takes backslashes for slashes. */
function pathAsExpressReads(req: Request, url: string): string {
  return (Object.create(req, { url: { value: url } }) as Request).path;
}

function missesOuterLayers({ outer }: Mount, { sent, plain }: View, difference: Difference): boolean {
  const compared = outer && new LayerComparison(difference).compare(outer, { alias: sent, canonical: plain });
  return !!compared && hasDueLayers(planReplay(compared, new Set()));
}

/** What earlier replays have run for this request, so that a later one does not run it again. */
const histories = slot<{ layers: Set<Layer>; params: ParamValues }>('met layers');
const ARRIVED = Symbol('arrived');

/** The replay that is under way, and the router that waits for it. */
const replays = slot<{ tag: symbol; arrive(): void }>('replay');

/** A replay that runs a sub-app whole comes to the router inside it, and ends there. Returns whether this is one. */
export function endReplay(state: RequestState, tag: symbol): boolean {
  const replay = replays.get(state);
  if (replay?.tag !== tag) return false;
  replay.arrive();
  return true;
}

function* runMissedLayers(
  exchange: Exchange,
  { top, way }: Mount,
  view: View,
  difference: Difference,
): Steps<void> {
  const { state } = exchange;
  const { req, res } = state;
  const history =
    histories.get(state) ?? histories.set(state, { layers: new Set<Layer>(), params: new Map() });
  const comparison = new LayerComparison(difference, history.params);
  const plan = planReplay(
    comparison.compare(top, { alias: view.sent, canonical: view.plain }, way),
    history.layers,
  );
  if (comparison.isShutOut) throw httpError(404);
  if (!hasDueLayers(plan)) return;
  let resume: (signal?: unknown) => void;
  const arrive = (): void => resume(ARRIVED);
  const copy = replayOf(top, plan, {
    onRun: (layer) => history.layers.add(layer),
    onArrive: arrive,
  });

  const { app, method, url, originalUrl, baseUrl, params, route } = req;
  const errorTarget = errorTargetOf(req);
  const showAsSent = (): unknown => Object.assign(req, { method, originalUrl });
  // Escaped, or Express would again read the path otherwise than it is written.
  const plainUrl = view.plain + searchOf(originalUrl).replace(/[#\s]/g, encodeURIComponent);
  // The answer to a POST must have the body that its head promises.
  const verb = difference.canonicalVerb === 'HEAD' && method !== 'HEAD' ? 'GET' : difference.canonicalVerb;
  exchange.steps?.push(`running the app's skipped middleware for ${difference.canonicalVerb} ${view.plain}`);
  Object.assign(req, { method: verb, url: plainUrl, originalUrl: plainUrl, baseUrl: '', params: {} });
  // For loggers, should one of the layers answer.
  res.prependListener('finish', showAsSent);
  const outerReplay = replays.get(state);
  replays.set(state, { tag: exchange.settings.tag, arrive });
  const restoreRouting = setRoutingAside(state);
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
  if (signal !== ARRIVED) throw new PassOn(signal ?? undefined);
}

function refuse(settings: Settings, plain: string): never {
  settings.tree.audit.warn({
    code: 'PECAN_HIDDEN_MOUNT',
    message:
      "pecanRouter cannot read the app's layers ahead of it, so it refuses extensions, _method and other spellings that could pass a guard by. " +
      'Give it, and the Routers and apps around it, straight to use(), and not through a function of your own.',
  });
  throw httpError(404, `This server takes that request only as ${plain}.`);
}
