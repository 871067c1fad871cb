// Whether a guard that has passed must run again. Once a request is the rule, since a limiter counts, and a
// check may use up a token. But `_lookup` and `_route` make guards run before the whole route is known.
import { isSameGuard, type Guard } from '../tree/guards.js';

/** One run of a guard, and what was known of the route then. */
export interface GuardRun {
  guard: Guard;
  verb: string;
  ids: readonly string[];
  /** Those of the ids that `_lookup` and `_route` had used up. */
  taken: readonly string[];
  /** It ran ahead of a `_lookup` or a `_route`. */
  isEarly: boolean;
  /** How many internal redirects had been made. */
  forwards: number;
  /** What it looked at, and so may judge otherwise when it sees more. */
  readRoute: boolean;
  readAction: boolean;
}

export function standsFor(past: GuardRun, due: GuardRun): boolean {
  const { guard } = due;
  if (!isSameGuard(past.guard, guard) && !isRebuiltList(past, due)) return false;
  const sawIds = due.ids.every((id, at) => at >= guard.idCount || id === past.ids[at]);
  // After an internal redirect checks start afresh, and a list runs again only for other ids.
  if (past.forwards !== due.forwards) return !guard.check && sawIds;

  if (past.readAction && past.isEarly && !due.isEarly && guard.idCount === Infinity) return false;
  if (past.readRoute && (!sawIds || past.verb !== due.verb)) return false;
  return isSameRecord(past, due) || (!!guard.check && sawIds);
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
    !due.branch.edge?.asker
  )
    return false;
  const [before, now] = [past.branch.node.middlewares, due.branch.node.middlewares];
  return before.length === now.length && before.every((middleware, at) => middleware === now[at]);
}
