import { isThenable, type Steps } from '../../core/steps.js';
import type { Draft } from '../../response/draft.js';
import { Responder } from '../../results/responder.js';
import type { Offer } from '../tree/endpoint.js';
import type { Route } from '../tree/route.js';
import type { Exchange } from './exchange.js';

/** Calls the method, and sends its result. With a `draft`, a result that is not a stream goes there instead. */
export function* callMethod(exchange: Exchange, route: Route, offer: Offer, draft?: Draft): Steps<void> {
  const { endpoint } = route;
  exchange.beginMethod(endpoint.options.status);
  const responder = new Responder(exchange.state, exchange.settings, endpoint, offer, exchange, draft);
  let result;
  try {
    result = exchange.callMethod(route);
    if (isThenable(result)) result = yield result;
  } finally {
    exchange.endMethod();
  }
  const sending = responder.respond(result);
  if (sending) yield* sending;
}
