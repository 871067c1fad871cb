import type { AnyFunction } from '../../controllers/metadata.js';
import { httpError } from '../../core/http-errors.js';
import { settle, type Steps } from '../../core/steps.js';
import type { RequestState } from '../../request/context.js';
import { challengesOf } from '../../response/challenges.js';
import type { Outcome, PendingLookup } from '../match/outcome.js';
import { Search } from '../match/search.js';
import type { Guard, Guards } from '../tree/guards.js';
import { Exchange } from './exchange.js';
import { knownAt } from './passed-guards.js';
import { runMiddlewares } from './run-middlewares.js';

/**
 * Runs the guards that must pass before the code at `point` runs, and throws at the first refusal. `search` is what
 * found the point. It is absent for a route from the cache, whose URL is the canonical one. Returns the steps that are
 * left to run, if there are any.
 */
export function admit(
  exchange: Exchange,
  point: Outcome | PendingLookup,
  search?: Search,
): Steps<void> | undefined {
  exchange.throwIfInterrupted();
  const guards = search?.guardsAt(point) ?? point.guards;
  // A request that only passes through to the rest of the app must keep its `req.route` and `req.params`.
  if (point.kind !== 'unmatched' || guards.length > 0) exchange.reach(point);
  return search || guards.length > 0 ? passGuards(exchange, guards, point, search) : undefined;
}

function* passGuards(
  exchange: Exchange,
  guards: Guards,
  point: Outcome | PendingLookup,
  search?: Search,
): Steps<void> {
  const { settings, state, trace, passedGuards } = exchange;
  // The answer to OPTIONS needs them too, since one may be `cors()`.
  const isOptions = point.kind === 'wrong verb' && state.req.method === 'OPTIONS';
  if (settings.legacy && search && (point.kind === 'match' || point.kind === 'pending' || isOptions))
    yield* settings.legacy.runSkippedMiddleware(exchange, search, point);

  const known = knownAt(point, state.req.method, exchange.forwards);
  for (const guard of guards) {
    const start = passedGuards.startOf(guard, guards, known);
    if (start === undefined) continue;
    exchange.throwIfInterrupted();
    exchange.enter(guard.branch);
    const { routeReads, actionReads } = state;
    let firstReader = start;
    if (guard.check) {
      const allowed = yield* settle(callCheck(guard));
      trace?.push(`check ${guard.label}: ${allowed ? 'passed' : 'refused'}`);
      if (!allowed) throw refusal(state);
    } else {
      trace?.push(`running ${guard.label}`);
      yield* runMiddlewares(exchange, guard.branch.node.middlewares.slice(start), (index) => {
        if (state.routeReads === routeReads && state.actionReads === actionReads) firstReader = start + index;
      });
    }
    passedGuards.add({
      guard,
      known,
      firstReader,
      readRoute: state.routeReads > routeReads,
      readAction: state.actionReads > actionReads,
    });
  }
  exchange.throwIfInterrupted();
  if (point.kind === 'match') search?.refuseMalformed(point.values);
}

/** Makes the 401. It carries `WWW-Authenticate` itself, in case it is forwarded to the host's error handler. */
function refusal(state: RequestState): Error {
  const challenges = challengesOf(state);
  return httpError(401, undefined, challenges && { 'WWW-Authenticate': challenges });
}

function callCheck({ check, member, branch }: Guard): unknown {
  const { controller } = branch.node;
  return ((member ? Reflect.get(controller, member) : check) as AnyFunction).call(controller);
}
