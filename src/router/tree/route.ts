import { metadataOfController, type Metadata } from '../../controllers/metadata.js';
import type { Middleware } from '../../controllers/middlewares.js';
import type { Branch } from './branch.js';
import type { Endpoint, Parameter } from './endpoint.js';
import { guardsToMethod, withLateChecks, type Guard, type Guards } from './guards.js';
import { Pattern, placeholders, type Segment } from './pattern.js';
import type { Entry } from './table.js';

/** Everything about serving one shape of URL with one method. Serving and the listings all read this. */
export interface Route {
  /** The branch of the canonical URL, even if the request had its ids in other places. */
  branch: Branch;
  entry: Entry;
  /** The entry's method, or a `when` handler of it. */
  endpoint: Endpoint;
  /** How many values the path gives the method. */
  valueCount: number;
  pattern: Pattern;
  /** Whether it has this one pattern and no alias. */
  isExact: boolean;
  /** The method's parameters, of which the first `valueCount` come from the path. Without them it gets the values alone. */
  parameters: readonly Parameter[] | undefined;
  /** The `use` list to run. */
  middlewares: readonly Middleware[];
  /** The guards that must pass before the method runs, outermost first. */
  guards: readonly Guard[];
  /** The method's metadata, with its controller's `transactional` as a default. */
  metadata: Metadata;
}

/** Finds the canonical branch for an alias whose ids are out of place, such as `/authors/books/1/2`. */
interface Placer {
  canonicalBranch(branch: Branch, entry: Entry, valueCount: number): Branch;
}

/** Beyond this many values, every URL ends in a wildcard, and so has the same route. */
const MAX_VALUES = 100;

/** Returns the route to `endpoint` for a URL with this many `values`. It is built once, and cached on the branch. */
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
  const segments = ownSegments(usual, entry, endpoint, valueCount);
  const route = newRoute(usual, entry, endpoint, {
    segments,
    valueCount,
    parameters: endpoint.parameters,
    isExact: false,
  });
  branch.routes.set(entry, [...(known ?? []), route]);
  return route;
}

/** How a route's URL goes on below its branch, and what the method gets from it. */
type Place = Pick<Route, 'valueCount' | 'parameters' | 'isExact'> & { segments: readonly Segment[] };

export function newRoute(branch: Branch, entry: Entry, endpoint: Endpoint, place: Place): Route {
  const { segments, valueCount, parameters, isExact } = place;
  const onClass = metadataOfController(branch.node.controller)?.transactional;
  // Under `strict` a `when` handler has its base's list too. What it repeats of that runs once.
  const ofBase = branch.tree.isStrict ? entry.endpoint.middlewares : [];
  return {
    branch,
    entry,
    endpoint,
    valueCount,
    pattern: new Pattern([...branch.segments, ...segments], parameters),
    isExact,
    parameters,
    middlewares: [...ofBase, ...endpoint.middlewares.filter((own) => !ofBase.includes(own))],
    guards: guardsToMethod(branch, entry.endpoint, endpoint),
    metadata: onClass ? { transactional: onClass, ...endpoint.metadata } : endpoint.metadata,
  };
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
