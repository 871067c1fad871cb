import type { AnyFunction } from '../../controllers/marks.js';
import { httpError } from '../../core/http-errors.js';
import { settle, type Steps } from '../../core/steps.js';
import type { Guard } from '../tree/guards.js';
import type { Exchange } from './exchange.js';

/** Runs the guards that have not passed yet, and throws at the first that refuses. */
export function* passGuards(exchange: Exchange, guards: readonly Guard[]): Steps<void> {
  for (const guard of guards) {
    const { controller } = guard.branch.node;
    if (
      exchange.passed.some(
        ({ check, branch }) => check === guard.check && branch.node.controller === controller,
      )
    )
      continue;
    exchange.branch = guard.branch;
    const check = guard.member ? (Reflect.get(controller, guard.member) as AnyFunction) : guard.check;
    const allowed = yield* settle(check.call(controller));
    exchange.steps?.push(`check ${guard.label}: ${allowed ? 'passed' : 'refused'}`);
    if (!allowed) throw httpError(401);
    exchange.passed.push(guard);
  }
}
