// In a declared path, each name is a resource, and the parameters after it are its ids. A method whose own `path`
// contains a name gets no snapshots.
import { unescape } from 'node:querystring';
import type { RequestState } from '../../request/context.js';
import type { Match } from '../../router/match/outcome.js';
import { flatten, isPlaceholder, type PathValue, type Segment } from '../../router/tree/pattern.js';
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
  /** The ids for the controller's `_snapshot`: its parents', then its own. It is absent if the record is not one of its own. */
  ids: string[] | undefined;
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
  const { branch, endpoint, entry, pattern } = route;
  const named: (Resource & { isRest: boolean })[] = [];
  const addIds = (ids: readonly PathValue[]): unknown => named.at(-1)?.ids.push(...flatten(ids));
  // In a declared pattern, each name is a resource, and the params after it are its ids.
  const addDeclared = (segments: readonly Segment[], name: string, isRest: boolean): void => {
    for (const segment of segments) {
      if (!isPlaceholder(segment)) named.push({ name: unescape(segment), ids: [], isRest: false });
      else if (named.length > 0) addIds([values[segment.index]]);
      else named.push({ name, ids: flatten([values[segment.index]]), isRest });
    }
    if (isRest && typeof segments.at(-1) === 'string') (named.at(-1) as { isRest: boolean }).isRest = true;
  };

  for (const { edge, node, parent, segments, valueCount, takenCount } of branch.ancestors) {
    if (edge?.mount) addDeclared(segments.slice(parent?.segments.length), edge.mount.field, !!node.rest);
    else {
      const lookedUpBy =
        edge?.resolver?.name === '_lookup' ? taken.slice(parent?.takenCount, takenCount) : [];
      addIds([...values.slice(parent?.valueCount, valueCount), ...lookedUpBy]);
      if (edge?.field !== undefined) named.push({ name: edge.field, ids: [], isRest: !!node.rest });
    }
  }
  const { rest, table } = branch.node;
  if (named.length === 0)
    named.push({ name: rest ? table.name.toLowerCase() : endpoint.name, ids: [], isRest: false });

  // A `path` such as `comments/:id` is about another resource than its controller's own.
  const ofPath = entry.endpoint.path ? pattern.segments.slice(branch.segments.length) : [];
  const isOwn = ofPath.every(isPlaceholder);
  const ids = values.slice(0, branch.valueCount + (branch.ownIdCount || 1));
  if (!isOwn) addDeclared(ofPath, '', false);
  else if (named.at(-1)?.ids.length === 0) addIds(ids.slice(branch.valueCount));

  // A controller that only groups others, such as `api` or `v1`, is no resource.
  const last = named.at(-1) as Resource;
  const resources = named.filter(
    (resource) => resource.isRest || resource.ids.length > 0 || resource === last,
  );
  return {
    resources,
    ids: isOwn ? flatten(ids) : undefined,
    isCreation: verb === 'POST' && last.ids.length === 0,
  };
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
