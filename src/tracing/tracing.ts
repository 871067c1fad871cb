import { unescape } from 'node:querystring';
import { passThroughRoute } from '../express/route-layer.js';
import type { Hook } from '../hooks/hook.js';
import type { Context, RequestState } from '../request/context.js';
import { slot } from '../request/slot.js';

/** What OpenTelemetry's HTTP instrumentation names the server span by, when the response ends. */
interface RpcMetadata {
  route?: string;
}

/** Where every copy of `@opentelemetry/api` keeps the SDK. Reading it there needs no copy of our own. */
const API = Symbol.for('opentelemetry.js.api.1');
const RPC_METADATA = Symbol.for('OpenTelemetry SDK Context Key RPC_METADATA');
type Global = { [API]?: { context?: { active(): { getValue(key: symbol): unknown } } } };

/** Puts the name back, should a later layer have changed it. */
const restorers = slot<() => void>('trace name');

/**
 * A hook that names the request's trace, in OpenTelemetry and in Sentry, by its mount path and pattern.
 * @example app.use(pecanRouter(root, { hooks: [tracing()] }));
 */
export function tracing(): Hook {
  return { priority: 0, before: nameTrace, onError: nameTrace, after: nameTrace };
}

function nameTrace(context: Context): void {
  const state = context as RequestState;
  const restore = restorers.get(state);
  if (restore) return restore();
  if (!state.reachedRoute || state.isSubrequest) return;

  const pattern = state.reachedRoute.pattern || '/';
  const metadata = (globalThis as Global)[API]?.context?.active().getValue(RPC_METADATA) as
    RpcMetadata | undefined;
  if (metadata) metadata.route = undefined;
  passThroughRoute(state.req, state.res, pattern);
  // Without Express's instrumentation, nothing has seen that route.
  const route = metadata?.route ?? mountPatternOf(state) + pattern;
  restorers.set(state, () => {
    if (metadata) metadata.route = route;
  });
  restorers.get(state)?.();
}

/** Express keeps no pattern of a mount path, so its ids are turned back into their names. */
function mountPatternOf({ req, reachedRoute }: RequestState): string {
  const names = Object.keys(req.params ?? {}).filter(
    (name) => !Object.hasOwn(reachedRoute?.params ?? {}, name),
  );
  const segments = req.baseUrl.split('/');
  for (const name of names.toReversed()) {
    const at = segments.findLastIndex((segment) => unescape(segment) === req.params[name]);
    if (at > 0) segments[at] = `:${name}`;
  }
  return segments.join('/');
}
