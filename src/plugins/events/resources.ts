import type { RequestState } from '../../request/context.js';
import type { Match, Place } from '../../router/match/walk.js';
import { firstMatch } from '../../router/serve/exchange.js';
import { countOwnIds } from '../../router/tree/rest-rules.js';

export interface Resource {
  name: string;
  ids: string[];
}

/** What a request is about. */
export interface Subject {
  /** Outermost first. */
  resources: Resource[];
  /** The ids for the controller's `_snapshot`: its parents', then its own. */
  ids: string[];
  /** It is a POST to a collection, so the id will come from the result. */
  isCreation: boolean;
}

export function subjectOf(state: RequestState): Subject {
  const { req } = state;
  const match = firstMatch.get(state);
  return match
    ? fromDispatch(match)
    : fromPlainRoute(String((req.route as { path?: unknown } | undefined)?.path ?? ''), req);
}

function fromDispatch({ place, values, endpoint, verb }: Match): Subject {
  const trail: Place[] = [];
  for (let at: Place | undefined = place; at; at = at.parent) trail.unshift(at);
  const named: (Resource & { isRest: boolean })[] = [];
  for (const { name, node, ids, parent, lookedUpBy = [] } of trail) {
    named.at(-1)?.ids.push(...ids.slice(parent?.ids.length), ...lookedUpBy);
    if (name !== undefined) named.push({ name, ids: [], isRest: !!node.rest });
  }

  const { rest } = place.node;
  const own = values.slice(
    place.ids.length,
    place.ids.length + ((rest && countOwnIds(rest, place.ids.length)) || 1),
  );
  if (named.length === 0)
    named.push({ name: rest ? place.node.table.name.toLowerCase() : endpoint.name, ids: [], isRest: false });
  const last = named.at(-1) as Resource;
  if (last.ids.length === 0) last.ids.push(...own);
  // A controller that only groups others, such as `api` or `v1`, is no resource.
  const resources = named.filter((entry) => entry.isRest || entry.ids.length > 0 || entry === last);
  return { resources, ids: [...place.ids, ...own], isCreation: verb === 'POST' && last.ids.length === 0 };
}

/** Reads `/books/:id/reviews` as the books with that id, then their reviews. */
function fromPlainRoute(pattern: string, { baseUrl, params, method }: RequestState['req']): Subject {
  const named: Resource[] = [];
  for (const part of `${baseUrl.slice(baseUrl.lastIndexOf('/'))}/${pattern}`.split('/').filter(Boolean)) {
    const value = params[/^:(\w+)/.exec(part)?.[1] ?? ''];
    if (typeof value === 'string') named.at(-1)?.ids.push(value);
    else if (/^[\w.-]+$/.test(part)) named.push({ name: part, ids: [] });
  }
  const resources = named.filter((entry) => entry.ids.length > 0 || entry === named.at(-1));
  return { resources, ids: [], isCreation: method === 'POST' && named.at(-1)?.ids.length === 0 };
}
