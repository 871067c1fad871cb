// Decides whether a guard that has passed must run again. A guard normally runs once per request, since a rate limiter
// counts and a check may use up a token. But a guard ahead of `_lookup` or `_route` runs before the whole route is
// known.
// A check normally runs once per request. If `_lookup` or `_route` returns the same controller several times, as for
// nested folders, its check runs for each record.
import { isDeepStrictEqual } from 'node:util';
import type { Request } from 'express';
import type { RequestState } from '../../request/context.js';
import { withoutLastSlash } from '../../request/url.js';
import type { Outcome, PendingLookup } from '../match/outcome.js';
import type { Endpoint } from '../tree/endpoint.js';
import { isSameGuard, type Guard, type Guards } from '../tree/guards.js';

/** What a guard could learn of the route at one point of matching. */
export interface Known {
  verb: string;
  pattern: string;
  ids: readonly string[];
  /** Those of the ids that `_lookup` and `_route` had used up. */
  taken: readonly string[];
  controller: object;
  /** The method, once it has been found. */
  endpoint: Endpoint | undefined;
  /** How many internal redirects had been made. */
  forwards: number;
}

/** One run of a guard that passed. */
export interface GuardRun {
  guard: Guard;
  known: Known;
  /** Whether the guard read the route or its ids, and so may decide differently once more of them is known. */
  readRoute: boolean;
  /** Whether the guard read the context's `action` or `controller`. */
  readAction: boolean;
  /** In a `__use__` list, the index of the first middleware that did either. Those before it need not run again. */
  firstReader: number;
}

export function knownAt(point: Outcome | PendingLookup, sentVerb: string, forwards: number): Known {
  const { pattern } = point.route ?? point.branch;
  return {
    verb: 'verb' in point ? point.verb : sentVerb,
    pattern: pattern.text,
    ids: pattern.idsOf(point),
    taken: point.taken,
    controller: point.branch.node.controller,
    endpoint: point.kind === 'match' ? point.route.endpoint : undefined,
    forwards,
  };
}

/** The guards that one request has passed in one router. */
export class PassedGuards {
  readonly #runs: GuardRun[] = [];

  add(run: GuardRun): void {
    this.#runs.push(run);
  }

  /**
   * Gives nothing if `guard`, one of the route's `guards`, has passed in a way that holds for what is known `now`.
   * Otherwise it must run, and a `__use__` list must do so from the index that this gives.
   */
  startOf(guard: Guard, guards: Guards, now: Known): number | undefined {
    const runs = this.#runs.filter((run) => isSameGuard(run.guard, guard) || isRebuiltList(run.guard, guard));
    if (runs.length === 0) return 0;
    const sawIds = ({ known }: GuardRun): boolean =>
      now.ids.every((id, at) => at >= guard.idCount || id === known.ids[at]);
    // A `__use__` list that ran before an internal redirect, for the same ids, is done. Checks start afresh.
    const ranBeforeRedirect = runs.some((run) => run.known.forwards < now.forwards && sawIds(run));
    if (ranBeforeRedirect && !guard.check) return undefined;

    // A run for another record, as for the folder above, says nothing about this one.
    const current = runs.filter(({ known }) => known.forwards === now.forwards);
    const ranForThisRecord = current.some(
      (run) => isSameRecord(run, guard, now) || (guard.check && sawIds(run)),
    );
    if (!ranForThisRecord) return 0;

    // It has passed for this record, which holds unless it looked at something that has changed since.
    const last = current.at(-1) as GuardRun;
    return hasReadTooEarly(last, now) && !isRepeatedLater(guard, guards) ? last.firstReader : undefined;
  }
}

/** Whether the guard read something whose value has changed since. */
function hasReadTooEarly({ known, readRoute, readAction }: GuardRun, now: Known): boolean {
  const isSameAction = known.endpoint === now.endpoint && known.controller === now.controller;
  const isSameRoute =
    withoutLastSlash(known.pattern) === withoutLastSlash(now.pattern) &&
    known.verb === now.verb &&
    isDeepStrictEqual(known.ids, now.ids);
  return (readAction && !isSameAction) || (readRoute && !isSameRoute);
}

/**
 * Whether the same check on the same controller comes again later, as for each folder in `/a/b/c`. Only that last one
 * needs to see the whole route.
 */
function isRepeatedLater(guard: Guard, guards: Guards): boolean {
  const last = guards.findLast(({ check, secured }) => check === guard.check && secured === guard.secured);
  return !!guard.secured && last !== guard;
}

/** Whether `run` was for the same record. A `_lookup` may return one controller for each folder in `/a/b/c`. */
function isSameRecord(run: GuardRun, guard: Guard, now: Known): boolean {
  return (
    run.guard.branch.takenCount === guard.branch.takenCount &&
    run.known.taken.every((id, at) => id === (now.taken[at] ?? id))
  );
}

/** Whether both are the same `__use__`, on two controllers that `_lookup` made because the URL was matched twice. */
function isRebuiltList(past: Guard, due: Guard): boolean {
  if (past.check || due.check || !due.branch.edge?.resolver) return false;
  return (
    past.branch.pattern.text === due.branch.pattern.text &&
    isDeepStrictEqual(past.branch.node.middlewares, due.branch.node.middlewares)
  );
}

/**
 * Counts a read of `req.route` or `req.params` as a read of the route. The mount's params are fixed, and do not count.
 */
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
