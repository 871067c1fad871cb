import { metadataOfController, type Metadata } from '../../controllers/metadata.js';
import { Branch } from './branch.js';
import type { Endpoint } from './endpoint.js';
import { guardsToMethod, withLateChecks, type Guard, type Guards } from './guards.js';
import { Pattern, placeholders, type Segment } from './pattern.js';
import type { Entry } from './table.js';

/** Everything about serving one shape of URL with one method. Serving and the listings all read this. */
export interface Route {
  /** With every id in its usual place, wherever the request had it. */
  branch: Branch;
  entry: Entry;
  /** The entry's method, or a `when` handler of it. */
  endpoint: Endpoint;
  /** How many values the path gives the method. */
  valueCount: number;
  pattern: Pattern;
  /** All that must pass, outermost first. */
  guards: readonly Guard[];
  /** The method's over its controller's. */
  metadata: Metadata;
}

/** Knows where a route's ids belong, if the request had them elsewhere. */
interface Placer {
  canonicalBranch(branch: Branch, entry: Entry, valueCount: number): Branch;
}

/** Beyond this many values, every URL ends in a wildcard, and so has the same route. */
const MAX_VALUES = 100;

/** The route is worked out when it is first asked for, and kept. */
export function routeTo(
  branch: Branch,
  entry: Entry,
  endpoint: Endpoint,
  values: number,
  placer: Placer,
): Route {
  const valueCount = Math.min(values, Math.max(MAX_VALUES, branch.valueCount + 1));
  const known = (branch.routes ??= new Map()).get(entry) as Route[] | undefined;
  for (const route of known ?? [])
    if (route.endpoint === endpoint && route.valueCount === valueCount) return route;

  const usual = placer.canonicalBranch(branch, entry, valueCount);
  const onClass = metadataOfController(branch.node.controller)?.transactional;
  const route: Route = {
    branch: usual,
    entry,
    endpoint,
    valueCount,
    pattern: new Pattern([...usual.segments, ...ownSegments(usual, entry, endpoint, valueCount)], endpoint),
    guards: guardsToMethod(usual, entry.endpoint, endpoint),
    metadata: onClass ? { transactional: onClass, ...endpoint.metadata } : endpoint.metadata,
  };
  branch.routes.set(entry, [...(known ?? []), route]);
  return route;
}

function ownSegments(
  branch: Branch,
  { segment, suffix }: Entry,
  endpoint: Endpoint,
  valueCount: number,
): Segment[] {
  const { valueCount: inherited, node } = branch;
  const { parameters, min, max } = endpoint;
  const fixed = max < Infinity ? max : Math.max(parameters ? parameters.length - 1 : min, inherited);
  const own = placeholders(
    'values',
    inherited,
    Math.min(valueCount, fixed) - inherited,
    node.rest ? 'id' : 'arg',
  );
  if (valueCount > fixed) own.push({ from: 'values', index: fixed, name: 'rest', end: Infinity });
  if (segment === 'index' && own.length === 0) return [''];
  return [...(segment === undefined ? [] : [segment]), ...own, ...(suffix === undefined ? [] : [suffix])];
}

/** The route's guards, with the checks of any function that has taken its method's place since start-up. */
export function currentGuardsOf({ guards, branch, entry, endpoint }: Route): Guards {
  const ofBase = withLateChecks(guards, branch, entry.endpoint);
  return endpoint === entry.endpoint ? ofBase : withLateChecks(ofBase, branch, endpoint);
}
