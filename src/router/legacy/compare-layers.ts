// Compares the host's layers that an alias met with those that the canonical request would meet.
import {
  handlerOf,
  isErrorHandler,
  layersOf,
  matchLayer,
  nameOfLayer,
  paramCallbacksOf,
  routeOf,
  type ExpressRoute,
  type ExpressRouter,
  type Layer,
  type LayerMatch,
} from '../../express/layers.js';
import { handlersFor, handlersOf, isForEachMethod, isGetHandler } from '../../express/routes.js';
import { mayHideLayers, stackIn, type Stack } from '../../express/sub-apps.js';

/** How an alias differs from the canonical request, besides its path. */
export interface Difference {
  /** The HTTP method that was sent. */
  aliasVerb: string;
  /** The HTTP method after `_method`. */
  canonicalVerb: string;
  /** With its ids out of place, a layer may have matched the alias and yet have taken a name for an id. */
  hasMovedIds: boolean;
}

/** One layer of the host's app, or one handler of a route, as the two requests meet it. */
export interface ComparedLayer {
  layer: Layer;
  /** The canonical request meets it, and it could be a guard, which `express.static` and a page cannot. */
  appliesToCanonical: boolean;
  /** It has surely run already, and just as it would for the canonical request. */
  hasRun: boolean;
  /** The alias met something here that the canonical request does not, which may have sent it past later layers. */
  isDetour: boolean;
  /** A layer ahead of it can send a request past it, by `next('router')`, `next('route')` or an error. */
  isSkippable: boolean;
  /** It is our router, or has our router inside. */
  leadsToRouter: boolean;
  /** The names of its params that have `app.param` callbacks. */
  paramNames?: string[];
  /** One of those callbacks has not yet had the canonical request's value. */
  hasNewParams?: boolean;
  /** It may hold a sub-app whose layers cannot be read. */
  isOpaque?: boolean;
  /** Its Router or sub-app. */
  stack?: Stack;
  /** The layers of `stack`, or the handlers of its route. */
  inner?: ComparedLayer[];
}

/** For each list of `app.param` callbacks, the values that it has had in this request. */
export type ParamValues = Map<unknown, Set<string>>;

/** The two paths where they enter a Router. One is absent if its request is not known to come there. */
interface Paths {
  alias: string | undefined;
  canonical: string | undefined;
}

/** Compares one alias with its canonical request, through Routers, sub-apps and routes. */
export class LayerComparison {
  /** Whether our router is a handler of a route that does not take the canonical HTTP method. */
  isShutOut = false;

  constructor(
    readonly difference: Difference,
    readonly paramValues: ParamValues = new Map(),
  ) {}

  /**
   * Compares the layers of `stack`, up to our router. `mountPath` has the layer that leads there in each nested stack.
   */
  compare(stack: Stack, paths: Paths, mountPath: readonly Layer[] = []): ComparedLayer[] {
    const [mount, ...below] = mountPath;
    return compareInOrder(layersOf(stack.router), mount, (layer, wasReached) =>
      this.#compareLayer(stack, layer, paths, wasReached, layer === mount ? below : undefined),
    );
  }

  #compareLayer(
    outer: Stack,
    layer: Layer,
    paths: Paths,
    wasReached: boolean,
    below: readonly Layer[] | undefined,
  ): Verdict {
    const { aliasVerb, canonicalVerb, hasMovedIds } = this.difference;
    const { router } = outer;
    const route = routeOf(layer);
    const match = (path: string | undefined, verb: string): LayerMatch | undefined =>
      path === undefined || (route && !below && handlersFor(route, verb).length === 0)
        ? undefined
        : matchLayer(layer, path);
    const alias = match(paths.alias, aliasVerb);
    const canonical = match(paths.canonical, canonicalVerb);
    if (alias && wasReached) this.#noteParams(router, alias);
    if (!canonical) return { appliesToCanonical: false, hasRun: false, isDetour: !!alias };

    const paramNames = Object.keys(canonical.params).filter((name) => paramCallbacksOf(router, name));
    const hasNewParams = this.#noteParams(router, canonical);
    // A param callback may have skipped the layer for the alias's id, and let the canonical one through.
    const hadOtherIds = !!alias && ((hasNewParams && !below) || (hasMovedIds && idsDiffer(alias, canonical)));
    const hasRun = !!alias && wasReached && !hadOtherIds;

    const stack = route ? undefined : stackIn(layer);
    // A sub-app that cannot be read runs whole, since any of its layers may have been skipped.
    if (!stack && mayHideLayers(outer, layer))
      return {
        appliesToCanonical: true,
        hasRun: false,
        isDetour: !!alias,
        isOpaque: true,
        paramNames,
        hasNewParams,
      };
    const inner = route
      ? this.#compareHandlers(route, hasRun, !!below)
      : stack &&
        this.compare(stack, { alias: hasRun ? alias.rest : undefined, canonical: canonical.rest }, below);
    const isDetour = hadOtherIds || !!inner?.some((compared) => compared.isDetour);
    // `express.static` guards nothing, and would answer `/docs.json` with a redirect to its folder.
    const appliesToCanonical = nameOfLayer(layer) !== 'serveStatic';
    return { appliesToCanonical, hasRun, isDetour, paramNames, hasNewParams, stack, inner };
  }

  #compareHandlers(route: ExpressRoute, wasEntered: boolean, holdsRouter: boolean): ComparedLayer[] {
    // `app.all` adds its handlers once for each HTTP method, so one of those stands for all.
    const isForAll = isForEachMethod(route);
    const ofAlias = wasEntered ? handlersFor(route, isForAll ? 'GET' : this.difference.aliasVerb) : [];
    const ofCanonical = handlersFor(route, isForAll ? 'GET' : this.difference.canonicalVerb);
    const last = ofCanonical.findLast((handler) => !isErrorHandler(handler));
    const page = !isForAll && !holdsRouter && last && isPage(last) ? last : undefined;
    const ours = holdsRouter
      ? ofCanonical.find((handler) => nameOfLayer(handler) === 'pecanRouter')
      : undefined;
    if (holdsRouter) this.isShutOut = !ours;

    return compareInOrder(handlersOf(route), ours, (handler, wasReached) => ({
      appliesToCanonical: ofCanonical.includes(handler) && handler !== page,
      hasRun: ofAlias.includes(handler) && wasReached,
      isDetour: ofAlias.includes(handler) && !ofCanonical.includes(handler),
    }));
  }

  /** Records the values in `match` for their callbacks, and returns whether any was new. */
  #noteParams(router: ExpressRouter, { params }: LayerMatch): boolean {
    let hasNew = false;
    for (const [name, value] of Object.entries(params)) {
      const callbacks = paramCallbacksOf(router, name);
      const values = this.paramValues.get(callbacks) ?? new Set();
      if (!callbacks || values.has(String(value))) continue;
      this.paramValues.set(callbacks, values.add(String(value)));
      hasNew = true;
    }
    return hasNew;
  }
}

type Verdict = Omit<ComparedLayer, 'layer' | 'isSkippable' | 'leadsToRouter'>;

/**
 * Compares one Router's layers or one route's handlers, as far as `mount`. The alias reached `mount`, so it did not
 * leave a list that holds it. In such a list, a layer can have been skipped only by an error that a later handler
 * cleared.
 */
function compareInOrder(
  all: readonly Layer[],
  mount: Layer | undefined,
  judge: (layer: Layer, wasReached: boolean) => Verdict,
): ComparedLayer[] {
  const layers = mount ? all.slice(0, all.indexOf(mount) + 1) : all;
  const lastErrorHandler = layers.findLastIndex(isErrorHandler);
  let hasDetoured = false;
  return layers.map((layer, at) => {
    const isSkippable = !mount || at < lastErrorHandler;
    const verdict = judge(layer, !(isSkippable && hasDetoured));
    hasDetoured ||= verdict.isDetour;
    return { ...verdict, layer, isSkippable, leadsToRouter: layer === mount };
  });
}

/** A GET handler without `next` is a page and no guard. A wrapper of `(...args)` has the length 0, and may hold either. */
function isPage(handler: Layer): boolean {
  return isGetHandler(handler) && [1, 2].includes(handlerOf(handler).length);
}

function idsDiffer(alias: LayerMatch, canonical: LayerMatch): boolean {
  // A wildcard is a list on Express 5, and holds slashes on 4.
  return Object.entries(canonical.params).some(
    ([name, value]) => typeof value === 'string' && !value.includes('/') && value !== alias.params[name],
  );
}
