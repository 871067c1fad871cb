import type { AnyFunction } from '../../controllers/marks.js';
import { httpError } from '../../core/http-errors.js';
import { settle, type Steps } from '../../core/steps.js';
import type { Stop } from '../match/outcome.js';
import { isSameGuard, type Guard, type Guards } from '../tree/guards.js';
import type { Exchange, Pass } from './exchange.js';
import { runMiddlewares } from './run-middlewares.js';

/** Runs the guards that have not passed yet, and throws at the first that refuses. */
export function* passGuards(exchange: Exchange, guards: Guards, stop: Stop): Steps<void> {
  const { state, steps, passes, forwards } = exchange;
  const ids = (stop.route ?? stop.branch).pattern.idsOf(stop);
  for (const guard of guards) {
    const due: Pass = { guard, ids, taken: stop.taken, forwards, readRoute: false };
    if (passes.some((pass) => covers(pass, due))) continue;
    exchange.branch = guard.branch;
    if (guard.check) {
      const { routeReads } = state;
      const allowed = yield* settle(callCheck(guard));
      due.readRoute = state.routeReads > routeReads;
      steps?.push(`check ${guard.label}: ${allowed ? 'passed' : 'refused'}`);
      if (!allowed) throw httpError(401);
    } else {
      steps?.push(`running ${guard.label}`);
      exchange.isInMiddleware = true;
      yield* runMiddlewares(state, guard.branch.node.middlewares);
      exchange.isInMiddleware = false;
    }
    passes.push(due);
  }
}

function callCheck({ check, member, branch }: Guard): unknown {
  const { controller } = branch.node;
  return ((member ? Reflect.get(controller, member) : check) as AnyFunction).call(controller);
}

function covers(pass: Pass, { guard, ids, taken, forwards }: Pass): boolean {
  if (!isSameGuard(pass.guard, guard)) return false;
  const sawIds = ids.every((id, at) => at >= guard.idCount || id === pass.ids[at]);
  // After an internal redirect, checks start afresh. A limiter must not count the request twice, though.
  if (pass.forwards !== forwards) return !guard.check && sawIds;
  if (guard.check && sawIds) return true;
  // One controller may stand for many records, as when `_lookup` returns it for each folder of a path.
  const isSameRecord =
    pass.guard.branch.takenCount === guard.branch.takenCount &&
    pass.taken.every((id, at) => id === (taken[at] ?? id));
  return isSameRecord && !pass.readRoute;
}
