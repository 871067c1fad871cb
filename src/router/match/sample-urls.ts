// Many URLs may reach one method. This file proposes the one to list, and `list-routes.ts` confirms it by matching.
import { BODY_METHODS } from '../../request/media-types.js';
import type { Branch } from '../tree/branch.js';
import { handlerFor, type Endpoint } from '../tree/endpoint.js';
import type { RestRule } from '../tree/rest-rules.js';

/** Stands for any id. No member can have it as a name in a listing. */
export const ANY_ID = '{}';

/** A proposed request for one method, with `ANY_ID` in place of each id. */
export interface Sample {
  /** An HTTP method, or `*` for all that no other route of this URL takes. */
  verb: string;
  /** The URL's segments after those of the controller's branch. */
  segments: string[];
  endpoint: Endpoint;
  /** It is a `_lookup`, `_route` or `_default`, whose code decides what the rest of the URL means. */
  isDynamic?: boolean;
}

function ids(count: number): string[] {
  return Array<string>(Math.max(count, 0)).fill(ANY_ID);
}

/** Proposes a URL for each method of the branch's controller, and for each HTTP method that it takes. */
export function* samplesOf(branch: Branch): Generator<Sample> {
  const { table, rest } = branch.node;
  for (const rule of rest?.rules ?? []) yield* restSamples(branch, rule);
  for (const [segment, { endpoint }] of rest ? [] : table.segments)
    yield* methodSamples(segment, endpoint, branch.valueCount);
  for (const special of [table.route, table.lookup, table.fallback?.endpoint]) {
    for (const [verb, endpoint] of special ? verbsOf(special) : [])
      yield {
        verb,
        segments: ids(Math.min(Math.max(endpoint.min, 1), endpoint.max)),
        endpoint,
        isDynamic: true,
      };
  }
}

function verbsOf(base: Endpoint): [verb: string, endpoint: Endpoint][] {
  const verbs = new Set([...(base.methods ?? ['*']), ...(base.handlers?.keys() ?? [])]);
  return [...verbs].map((verb) => [verb, handlerFor(base, verb) ?? base]);
}

function requiredCount({ parameters, min }: Endpoint): number {
  return parameters ? parameters.findLastIndex(({ optional, rest }) => !optional || rest) + 1 : min;
}

/** A declared parameter may come by path or by name. The path is shown unless a form would send it. */
function* methodSamples(segment: string, base: Endpoint, inherited: number): Generator<Sample> {
  const takesForm = base.methods?.every((verb) => BODY_METHODS.includes(verb)) && !base.options.body;
  const shown = base.parameters && (segment === 'index' || takesForm) ? 0 : requiredCount(base);
  for (const [verb, endpoint] of verbsOf(base)) {
    const needed = endpoint.options.body ? requiredCount(endpoint) : endpoint.min;
    const own = ids(Math.min(Math.max(shown, needed), endpoint.max) - inherited);
    yield { verb, endpoint, segments: [segment === 'index' && own.length === 0 ? '' : segment, ...own] };
  }
}

function* restSamples(branch: Branch, rule: RestRule): Generator<Sample> {
  const { verb, suffix } = rule;
  const endpoint = handlerFor(rule.endpoint, verb) ?? rule.endpoint;
  for (const count of ownIdCounts(branch, rule, endpoint))
    yield { verb, endpoint, segments: [...ids(count), ...(suffix === undefined ? [] : [suffix])] };
}

function ownIdCounts(branch: Branch, { suffix }: RestRule, endpoint: Endpoint): number[] {
  const { name, parameters, options } = endpoint;
  const { valueCount: inherited, ownIdCount, node } = branch;
  if (!parameters) return [endpoint.min - inherited];
  const [first] = parameters.slice(inherited);
  if (!first || name === 'getAll' || name === 'new') return [0];

  // The getter says how many ids a record has. If it takes none, the method's first parameter may be one.
  const getter = node.rest?.getter;
  const idName = getter?.parameters?.[inherited]?.name;
  const isId = first.name === idName || /id$/i.test(first.name);
  const isOnRecord = isId || !!options.body || ['delete', 'edit', 'getDelete', 'head'].includes(name);
  const guessed = requiredCount(endpoint) > inherited && (!getter || isOnRecord) ? 1 : 0;
  const count = Math.min(parameters.length - inherited, ownIdCount || guessed);

  if (name === 'get' && first.optional) return [0, count];
  // `post` and custom actions serve the collection, unless their first parameter is the id.
  if (name === 'post') return [first.name === idName && options.body ? count : 0];
  const isCustom = suffix !== undefined && name !== 'edit' && name !== 'getDelete';
  return [isCustom && idName !== undefined && !isId ? 0 : count];
}
