import { unescape } from 'node:querystring';
import { passThroughRoute } from '../express/route-layer.js';
import type { Hook } from '../hooks/hook.js';
import type { Context, RequestState } from '../request/context.js';
import { slot } from '../request/slot.js';

/** OpenTelemetry's HTTP instrumentation reads this object when the response ends, to name the server span. */
interface RpcMetadata {
  route?: string;
}

/** Every copy of `@opentelemetry/api` keeps the SDK under this global key, so the package need not depend on it. */
const API = Symbol.for('opentelemetry.js.api.1');
const RPC_METADATA = Symbol.for('OpenTelemetry SDK Context Key RPC_METADATA');
type Global = { [API]?: { context?: { active(): { getValue(key: symbol): unknown } } } };

/** Holds a function that sets the trace's name again, in case a later middleware has changed it. */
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
  // Express's instrumentation has named the route if it is installed. Otherwise the name is built here.
  const route = metadata?.route ?? mountPatternOf(state) + pattern;
  restorers.set(state, () => {
    if (metadata) metadata.route = route;
  });
  restorers.get(state)?.();
}

/** Rebuilds the mount path's pattern, which Express does not keep, by replacing each id with its parameter's name. */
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
