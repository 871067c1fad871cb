// Matching asks for what only the application's code or the body can tell.
import { isHttpError, Redirect } from '../../core/http-errors.js';
import { settle, type Steps } from '../../core/steps.js';
import { isBodyUnread } from '../../request/media-types.js';
import { PeekedBody } from '../aliases/peeked-body.js';
import { noMatch, type Outcome, type PendingLookup } from '../match/outcome.js';
import { Search } from '../match/search.js';
import type { Endpoint } from '../tree/endpoint.js';
import { functionOf } from '../tree/node.js';
import { admit } from './admit.js';
import type { Exchange } from './exchange.js';

export function* resolveLookups(
  exchange: Exchange,
  search: Search,
  first: Outcome | PendingLookup,
): Steps<Outcome> {
  let progress = first;
  while (progress.kind === 'pending') {
    const { resolver } = progress;
    let answer;
    try {
      answer = resolver
        ? yield* callResolver(exchange, search, progress, resolver)
        : yield* fieldsOfBody(exchange);
    } catch (error) {
      // `_lookup` may not know 'a@example' and yet know 'a@example.com', so that attempt just ends.
      // A middleware's refusal stands, since a limiter among them would count twice.
      const isRefusal = isHttpError(error) || error instanceof Redirect;
      if (search.cut && isRefusal && !exchange.isInMiddleware) return noMatch('unmatched', progress);
      throw error;
    }
    progress = progress.resume(answer) as Outcome | PendingLookup;
  }
  return progress;
}

/** Runs `_lookup` or `_route`, behind the guards on the way to it. */
function* callResolver(
  exchange: Exchange,
  search: Search,
  lookup: PendingLookup,
  resolver: Endpoint,
): Steps<unknown> {
  const { branch, segments } = lookup;
  const isRoute = resolver.name === '_route';
  yield* admit(exchange, search, lookup);
  if (!isRoute) search.refuseMalformed(segments);
  exchange.branch = branch;
  const answer = yield* settle(
    functionOf(branch.node, resolver).apply(
      branch.node.controller,
      isRoute ? [[...segments]] : [...segments],
    ),
  );
  search.steps?.push(`${resolver.label} returned ${answer ? 'a target' : 'nothing'}`);
  return answer;
}

/** It comes before the guards, since they must know the method that the body picks. */
function* fieldsOfBody(exchange: Exchange): Steps<unknown> {
  const { settings, state } = exchange;
  if (!isBodyUnread(state.req)) return state.req.body;
  return (exchange.peeked ??= yield* PeekedBody.of(state, settings.body)).fields;
}
