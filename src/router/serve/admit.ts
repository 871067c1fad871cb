import type { AnyFunction } from '../../controllers/metadata.js';
import { httpError } from '../../core/http-errors.js';
import { settle, type Steps } from '../../core/steps.js';
import type { RequestState } from '../../request/context.js';
import { challengesOf } from '../../response/challenges.js';
import { isAlias, runSkippedMiddleware } from '../aliases/replay.js';
import type { Outcome, PendingLookup } from '../match/outcome.js';
import type { Search } from '../match/search.js';
import type { Guard, Guards } from '../tree/guards.js';
import type { Exchange } from './exchange.js';
import { hasPassed, type GuardRun } from './passed-guards.js';
import { runMiddlewares } from './run-middlewares.js';

/** Everything that must let a request through before the code at `stop` runs. It throws at the first refusal. */
export function* admit(exchange: Exchange, search: Search, point: Outcome | PendingLookup): Steps<void> {
  exchange.throwIfInterrupted();
  const guards = search.guardsAt(point);
  // What goes on to the rest of the app must not be given a name by us.
  if (point.kind !== 'unmatched' || guards.length > 0) exchange.reach(point);
  const runsCode = point.kind === 'match' || point.kind === 'pending';
  if (runsCode && isAlias(exchange, point)) yield* runSkippedMiddleware(exchange, search, point);
  if (guards.length > 0) yield* passGuards(exchange, guards, point);
  exchange.throwIfInterrupted();
  if (point.kind === 'match') search.refuseMalformed(point.values);
}

export function* passGuards(exchange: Exchange, guards: Guards, point: Outcome | PendingLookup): Steps<void> {
  const { state, steps, guardRuns, forwards } = exchange;
  const verb = 'verb' in point ? point.verb : state.req.method;
  const { pattern } = point.route ?? point.branch;
  const ids = pattern.idsOf(point);
  const { controller } = point.branch.node;
  const endpoint = point.kind === 'match' ? point.route.endpoint : undefined;
  for (const guard of guards) {
    const due: GuardRun = {
      guard,
      verb,
      ids,
      taken: point.taken,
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
