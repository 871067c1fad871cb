import type { AnyFunction } from '../../controllers/marks.js';
import { httpError } from '../../core/http-errors.js';
import { settle, type Steps } from '../../core/steps.js';
import type { Guard } from '../tree/guards.js';
import type { Exchange, Pass } from './exchange.js';

/** Runs the guards that have not passed yet, and throws at the first that refuses. */
export function* passGuards(exchange: Exchange, guards: readonly Guard[]): Steps<void> {
  const ids = [...exchange.state.route.ids];
  for (const guard of guards) {
    if (exchange.passes.some((pass) => covers(pass, guard, ids))) continue;
    const { controller } = guard.branch.node;
    exchange.branch = guard.branch;
    const check = guard.member ? (Reflect.get(controller, guard.member) as AnyFunction) : guard.check;
    const allowed = yield* settle(check.call(controller));
    exchange.steps?.push(`check ${guard.label}: ${allowed ? 'passed' : 'refused'}`);
    if (!allowed) throw httpError(401);
    exchange.passes.push({ guard, ids });
  }
}

/** One controller may stand for many records, as when `_lookup` returns it for each folder of a path. */
function covers(pass: Pass, guard: Guard, ids: readonly string[]): boolean {
  return (
    pass.guard.check === guard.check &&
    pass.guard.branch.node.controller === guard.branch.node.controller &&
    ids.every((id, at) => at >= guard.idCount || id === pass.ids[at])
  );
}
