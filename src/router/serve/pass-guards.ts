import type { AnyFunction } from '../../controllers/marks.js';
import { httpError } from '../../core/http-errors.js';
import { settle, type Steps } from '../../core/steps.js';
import { isSameGuard, type Guard, type Guards } from '../tree/guards.js';
import type { Exchange, Pass } from './exchange.js';
import { runMiddlewares } from './run-middlewares.js';

/** Runs the guards that have not passed yet, and throws at the first that refuses. */
export function* passGuards(exchange: Exchange, guards: Guards): Steps<void> {
  const { state, steps, passes, forwards } = exchange;
  const ids = [...state.route.ids];
  for (const guard of guards) {
    const due: Pass = { guard, ids, forwards };
    if (passes.some((pass) => covers(pass, due))) continue;
    exchange.branch = guard.branch;
    if (guard.check) {
      const allowed = yield* settle(callCheck(guard));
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

/** One controller may stand for many records, as when `_lookup` returns it for each folder of a path. */
function covers(pass: Pass, { guard, ids, forwards }: Pass): boolean {
  if (!isSameGuard(pass.guard, guard)) return false;
  const sawIds = ids.every((id, at) => at >= guard.idCount || id === pass.ids[at]);
  const isSameDispatch = pass.forwards === forwards;
  if (guard.check) return sawIds && isSameDispatch;
  // A limiter must count a request once, so a list runs again only for another record.
  return isSameDispatch ? pass.guard.branch.takenCount === guard.branch.takenCount : sawIds;
}
