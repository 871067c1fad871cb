import type { AnyFunction } from '../../controllers/marks.js';
import { httpError } from '../../core/http-errors.js';
import { settle, type Steps } from '../../core/steps.js';
import type { RequestState } from '../../request/context.js';
import { challengesOf } from '../../response/challenges.js';
import { isRespelt, meetHostGuards } from '../aliases/replay.js';
import type { Outcome, Question } from '../match/outcome.js';
import type { Search } from '../match/search.js';
import type { Guard, Guards } from '../tree/guards.js';
import type { Exchange } from './exchange.js';
import { hasPassed, type GuardRun } from './passed-guards.js';
import { runMiddlewares } from './run-middlewares.js';

/** Everything that must let a request through before the code at `stop` runs. It throws at the first refusal. */
export function* admit(exchange: Exchange, search: Search, stop: Outcome | Question): Steps<void> {
  exchange.throwIfInterrupted();
  const guards = search.guardsAt(stop);
  // What goes on to the rest of the app must not be given a name by us.
  if (stop.kind !== 'unmatched' || guards.length > 0) exchange.reach(stop);
  const runsCode = stop.kind === 'match' || stop.kind === 'question';
  if (runsCode && isRespelt(exchange, stop)) yield* meetHostGuards(exchange, search, stop);
  if (guards.length > 0) yield* passGuards(exchange, guards, stop);
  exchange.throwIfInterrupted();
  if (stop.kind === 'match') search.refuseMalformed(stop.values);
}

export function* passGuards(exchange: Exchange, guards: Guards, stop: Outcome | Question): Steps<void> {
  const { state, steps, guardRuns, forwards } = exchange;
  const verb = 'verb' in stop ? stop.verb : state.req.method;
  const { pattern } = stop.route ?? stop.branch;
  const ids = pattern.idsOf(stop);
  const { controller } = stop.branch.node;
  const endpoint = stop.kind === 'match' ? stop.route.endpoint : undefined;
  for (const guard of guards) {
    const due: GuardRun = {
      guard,
      verb,
      ids,
      taken: stop.taken,
      pattern: pattern.text,
      controller,
      endpoint,
      forwards,
      readRoute: false,
      readAction: false,
    };
    if (hasPassed(guardRuns, due, guards)) continue;
    exchange.throwIfInterrupted();
    exchange.branch = guard.branch;
    const { routeReads, actionReads } = state;
    if (guard.check) {
      const allowed = yield* settle(callCheck(guard));
      steps?.push(`check ${guard.label}: ${allowed ? 'passed' : 'refused'}`);
      if (!allowed) throw refusal(state);
    } else {
      steps?.push(`running ${guard.label}`);
      exchange.isInMiddleware = true;
      yield* runMiddlewares(exchange, guard.branch.node.middlewares);
      exchange.isInMiddleware = false;
    }
    due.readRoute = state.routeReads > routeReads;
    due.readAction = state.actionReads > actionReads;
    guardRuns.push(due);
  }
}

/** The error carries the challenge itself, for when it is forwarded to the host's handler. */
function refusal(state: RequestState): Error {
  const challenges = challengesOf(state);
  return httpError(401, undefined, challenges && { 'WWW-Authenticate': challenges });
}

function callCheck({ check, member, branch }: Guard): unknown {
  const { controller } = branch.node;
  return ((member ? Reflect.get(controller, member) : check) as AnyFunction).call(controller);
}
