// A replay runs the host's middleware that an alias skipped. This file picks those layers, and has Express run them.
import { layerWith, observedLayer, routerWith, routeWith } from '../../express/copies.js';
import {
  isErrorHandler,
  handlerOf,
  isBodyParser,
  nameOfLayer,
  newLayer,
  type ExpressRouter,
  type Handler,
  type Layer,
} from '../../express/layers.js';
import { hasBody, isBodyUnread } from '../../request/media-types.js';
import type { Stack } from '../../express/sub-apps.js';
import type { ComparedLayer } from './compare-layers.js';

/** A layer that is part of a replay. */
export interface PlannedLayer extends ComparedLayer {
  /** Whether the layer's own function runs. If not, only its `app.param` callbacks do. */
  runs: boolean;
  /** Whether this layer makes the replay necessary. Error handlers and the layers that lead to our router do not. */
  needsReplay: boolean;
  inner?: PlannedLayer[];
}

/**
 * Picks the layers that the canonical request meets and that have not run. If an earlier layer could have skipped one
 * on purpose, as by `next('router')`, the layers ahead of it run again too. Running a guard twice is safer than
 * bypassing it.
 *
 * Take `use(logger)`, `use('/admin', guard)` and our router, on one app. `/admin.json` has met the logger and skipped
 * the guard, so the plan is the guard and then our router. If the first two are in a Router of their own, the logger
 * could have left that Router, so it is in the plan too.
 */
export function planReplay(
  layers: readonly ComparedLayer[],
  replayed: ReadonlySet<Layer>,
  rerunsAll = false,
): PlannedLayer[] {
  const plan: PlannedLayer[] = [];
  let rerunsEarlier = rerunsAll;
  // The loop goes backwards, so that a layer can make those ahead of it run again.
  for (const compared of layers.toReversed()) {
    const { layer, appliesToCanonical, leadsToRouter, isOpaque, hasRun, hasNewParams = false } = compared;
    if (!appliesToCanonical && !leadsToRouter) continue;
    // These are in every plan, to catch its errors and to end it, but are no reason for a replay.
    const isScaffolding = leadsToRouter || isErrorHandler(layer);
    const inner = compared.inner && planReplay(compared.inner, replayed, rerunsEarlier);
    const hasWork = inner
      ? needsAnyReplay(inner)
      : !!isOpaque || (!isScaffolding && (rerunsEarlier || (!hasRun && !replayed.has(layer))));
    const needsReplay = hasWork || hasNewParams || (rerunsEarlier && !!compared.paramNames?.length);
    if (needsReplay || isScaffolding)
      plan.unshift({ ...compared, inner, needsReplay, runs: hasWork || isScaffolding });
    if (needsReplay && compared.isSkippable) rerunsEarlier = true;
  }
  return plan;
}

export function needsAnyReplay(plan: readonly PlannedLayer[]): boolean {
  return plan.some(({ needsReplay }) => needsReplay);
}

/** What a replay reports to whoever runs it. */
export interface ReplayEvents {
  /** This is called just before each of the host's functions runs. */
  onRun(layer: Layer): void;
  /** This is called in place of our router, when the replay reaches it. */
  onArrive: Handler;
  /** This is called instead if the replay goes past our router, with how many of the Routers around it were left. */
  onMiss(routersLeft: number): void;
}

/** Gives a middleware that runs `plan` as `stack` would. */
export function replayOf(
  stack: Stack,
  plan: readonly PlannedLayer[],
  events: ReplayEvents,
  parent: ExpressRouter = stack.router,
): Handler {
  const copy = ({
    layer,
    inner,
    stack: innerStack,
    appliesToCanonical,
    leadsToRouter,
    isOpaque,
    runs,
  }: PlannedLayer): Layer => {
    // A router that is mounted at the alias alone still serves it.
    if (!appliesToCanonical) return newLayer(layer, events.onArrive);
    if (inner && innerStack) return layerWith(layer, replayOf(innerStack, inner, events, parent));
    if (inner) return routeWith(layer, inner.map(copy));
    if (leadsToRouter && !isOpaque) return layerWith(layer, events.onArrive);
    if (!runs) return layerWith(layer, (_req, _res, next) => next());
    const isParser = isBodyParser(nameOfLayer(layer));
    return observedLayer(isParser ? layerWith(layer, unlessBodyIsGone(handlerOf(layer))) : layer, () =>
      events.onRun(layer),
    );
  };
  // The alias already ran the param callbacks on the path to our router, so those run again only for a new value.
  const paramNames = plan.flatMap(({ paramNames = [], needsReplay, leadsToRouter, hasNewParams }) =>
    (leadsToRouter ? hasNewParams : needsReplay) ? paramNames : [],
  );
  const layers = plan.map(copy);
  const mount = plan.find(({ leadsToRouter }) => leadsToRouter);
  if (mount) layers.push(newLayer(mount.layer, () => events.onMiss(countRoutersIn(mount))));
  return routerWith(stack, layers, paramNames, parent);
}

/** multer fails if it runs a second time. */
function unlessBodyIsGone(parse: Handler): Handler {
  return (req, res, next) => (hasBody(req) && !isBodyUnread(req) ? next() : parse(req, res, next));
}

/** How many Routers and sub-apps lie between `mount` and our router. In one that cannot be read, there may be any number. */
export function countRoutersIn({ inner, stack, isOpaque }: PlannedLayer): number {
  if (isOpaque) return Infinity;
  const below = stack && inner?.find(({ leadsToRouter }) => leadsToRouter);
  return below ? 1 + countRoutersIn(below) : 0;
}
