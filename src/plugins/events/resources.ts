import type { RequestState } from '../../request/context.js';
import type { Match } from '../../router/match/outcome.js';
import { firstMatch } from '../../router/serve/routing-state.js';

/** A collection that a URL names, such as `books`, with the ids that follow it. */
interface Resource {
  name: string;
  ids: string[];
}

/** The resources that a request writes to, as its event names them. */
export interface Subject {
  /** The resources in the URL, outermost first. */
  resources: Resource[];
  /** The ids for the controller's `_snapshot`: its parents', then its own. */
  ids: string[];
  /** Whether the request is a POST to a collection, so that the new id will come from the method's result. */
  isCreation: boolean;
}

export function subjectOf(state: RequestState): Subject {
  const { req } = state;
  const match = firstMatch.get(state);
  return match
    ? fromDispatch(match)
    : fromPlainRoute(String((req.route as { path?: unknown } | undefined)?.path ?? ''), req);
}

function fromDispatch({ route, values, taken, verb }: Match): Subject {
  const { branch, endpoint } = route;
  const named: (Resource & { isRest: boolean })[] = [];
  for (const { edge, node, parent, valueCount, takenCount } of branch.ancestors) {
    const lookedUpBy = edge?.resolver?.name === '_lookup' ? taken.slice(parent?.takenCount, takenCount) : [];
    named.at(-1)?.ids.push(...values.slice(parent?.valueCount, valueCount), ...lookedUpBy);
    if (edge?.field !== undefined) named.push({ name: edge.field, ids: [], isRest: !!node.rest });
  }

  const { rest, table } = branch.node;
  const ids = values.slice(0, branch.valueCount + (branch.ownIdCount || 1));
  const own = ids.slice(branch.valueCount);
  if (named.length === 0)
    named.push({ name: rest ? table.name.toLowerCase() : endpoint.name, ids: [], isRest: false });
  const last = named.at(-1) as Resource;
  if (last.ids.length === 0) last.ids.push(...own);
  // A controller that only groups others, such as `api` or `v1`, is no resource.
  const resources = named.filter((entry) => entry.isRest || entry.ids.length > 0 || entry === last);
  return { resources, ids, isCreation: verb === 'POST' && last.ids.length === 0 };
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
