// The matcher runs none of the application's code. Where it needs a `_lookup` or a `_route`, it pauses, and this calls it.
import { settle, type Steps } from '../../core/steps.js';
import type { Outcome, PendingLookup } from '../match/outcome.js';
import { Search } from '../match/search.js';
import type { Endpoint } from '../tree/endpoint.js';
import { functionOf } from '../tree/node.js';
import { admit } from './admit.js';
import type { Exchange } from './exchange.js';
import type { Legacy } from './settings.js';

/** Resolves each pending lookup in turn, until matching has an outcome. */
export function* resolveLookups(
  exchange: Exchange,
  search: Search,
  first: Outcome | PendingLookup,
): Steps<Outcome> {
  let progress = first;
  while (progress.kind === 'pending') {
    const result = progress.resolver
      ? yield* callResolver(exchange, search, progress, progress.resolver)
      : yield* (exchange.settings.legacy as Legacy).peekFields(exchange);
    progress = progress.resume(result) as Outcome | PendingLookup;
  }
  return progress;
}

/** Runs `_lookup` or `_route`, after the guards on the path to it. */
function* callResolver(
  exchange: Exchange,
  search: Search,
  lookup: PendingLookup,
  resolver: Endpoint,
): Steps<unknown> {
  const { branch, segments } = lookup;
  const isRoute = resolver.name === '_route';
  yield* admit(exchange, lookup, search) ?? [];
  if (!isRoute) search.refuseMalformed(segments);
  exchange.enter(branch);
  const args = isRoute ? [[...segments]] : [...segments];
  const result = yield* settle(functionOf(branch.node, resolver).apply(branch.node.controller, args));
  search.trace?.push(`${resolver.label} returned ${result ? 'a target' : 'nothing'}`);
  return result;
}
