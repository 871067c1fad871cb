// Whether a guard that has passed must run again. Once a request is the rule, since a limiter counts, and a
// check may use up a token. But `_lookup` and `_route` make guards run before the whole route is known.
import { isDeepStrictEqual } from 'node:util';
import type { Request } from 'express';
import { RequestState } from '../../request/context.js';
import { withoutLastSlash } from '../../request/url.js';
import type { Endpoint } from '../tree/endpoint.js';
import { isSameGuard, type Guard, type Guards } from '../tree/guards.js';

/** One run of a guard, and what was known of the route then. */
export interface GuardRun {
  guard: Guard;
  verb: string;
  ids: readonly string[];
  /** Those of the ids that `_lookup` and `_route` had used up. */
  taken: readonly string[];
  /** Where matching had come to, and the method if it was known. */
  pattern: string;
  controller: object;
  endpoint: Endpoint | undefined;
  /** How many internal redirects had been made. */
  forwards: number;
  /** It looked at the route or the ids, and so may judge otherwise when it sees more. */
  readRoute: boolean;
  /** The same for the action or the controller. */
  readAction: boolean;
}

/** Whether the earlier `runs` of this request make it needless to run the guard of `due`. */
export function hasPassed(runs: readonly GuardRun[], due: GuardRun, guards: Guards): boolean {
  const { guard } = due;
  const sawIds = (past: GuardRun): boolean =>
    due.ids.every((id, at) => at >= guard.idCount || id === past.ids[at]);
  const own = runs.filter((past) => isSameGuard(past.guard, guard) || isRebuiltList(past, due));
  // After an internal redirect checks start afresh, and a list runs again only for other ids.
  if (!guard.check && own.some((past) => past.forwards < due.forwards && sawIds(past))) return true;

  const current = own.filter((past) => past.forwards === due.forwards);
  const sawRecord = current.some((past) => isSameRecord(past, due) || (!!guard.check && sawIds(past)));
  // When a lookup returns one secured controller for each folder, its last run judges the whole route.
  const lastOfItsKind =
    guard.secured &&
    guards.findLast(({ check, secured }) => check === guard.check && secured === guard.secured);
  const isLeftToLater = !!lastOfItsKind && lastOfItsKind !== guard;
  return sawRecord && (isLeftToLater || !hasReadTooEarly(current.at(-1) as GuardRun, due));
}

/** Whether the guard looked at something that has another value now. */
function hasReadTooEarly(past: GuardRun, due: GuardRun): boolean {
  const isSameAction = past.endpoint === due.endpoint && past.controller === due.controller;
  const isSameRoute =
    withoutLastSlash(past.pattern) === withoutLastSlash(due.pattern) &&
    past.verb === due.verb &&
    isDeepStrictEqual(past.ids, due.ids);
  return (past.readAction && !isSameAction) || (past.readRoute && !isSameRoute);
}

/** Makes a look at `req.route` or `req.params` count as one at the route. The mount's own params never change. */
export function countReads(state: RequestState, ofMount: Request['params'] = {}): void {
  const counting = <T extends object>(target: T, isFixed: object): T => {
    const count = (name?: string | symbol): void => {
      if (name === undefined || (typeof name === 'string' && !(name in isFixed))) state.routeReads++;
    };
    return new Proxy(target, {
      get: (_target, name) => (count(name), Reflect.get(target, name)),
      has: (_target, name) => (count(name), Reflect.has(target, name)),
      getOwnPropertyDescriptor: (_target, name) => (
        count(name),
        Reflect.getOwnPropertyDescriptor(target, name)
      ),
      ownKeys: () => (count(), Reflect.ownKeys(target)),
    });
  };
  state.req.params = counting(state.req.params ?? {}, ofMount);
  state.req.route = counting(state.req.route as object, {});
}

/** One controller may stand for many records, as when `_lookup` returns it for each folder of a path. */
function isSameRecord(past: GuardRun, due: GuardRun): boolean {
  return (
    past.guard.branch.takenCount === due.guard.branch.takenCount &&
    past.taken.every((id, at) => id === (due.taken[at] ?? id))
  );
}

/** When a URL is tried again with its extension, `_lookup` may make a second controller with the same `__use__`. */
function isRebuiltList({ guard: past }: GuardRun, { guard: due }: GuardRun): boolean {
  if (
    past.check ||
    due.check ||
    past.branch.pattern.text !== due.branch.pattern.text ||
    !due.branch.edge?.resolver
  )
    return false;
  const [before, now] = [past.branch.node.middlewares, due.branch.node.middlewares];
  return before.length === now.length && before.every((middleware, at) => middleware === now[at]);
}
