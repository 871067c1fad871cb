import { matchedMetadata } from '../../controllers/matched-metadata.js';
import { existingHookRun } from '../../hooks/hook-run.js';
import type { RequestState } from '../../request/context.js';
import { slot } from '../../request/slot.js';
import { templateOverride } from '../../templates/templates.js';
import type { Match } from '../match/outcome.js';

/** Holds the first route that the request matched. An internal redirect does not replace it. */
export const firstMatch = slot<Match>('first route');

/** Clears all that a router has recorded in the request's context. */
export function clearRouting(state: RequestState): void {
  state.reachedRoute = state.controller = state.reachedAction = undefined;
  state.label = state.contentType = state.extension = undefined;
  templateOverride.set(state, undefined);
}

/** Clears the routing state, so that a nested router starts afresh. Returns a function that restores it. */
export function setRoutingAside(state: RequestState): () => void {
  const { reachedRoute, controller, reachedAction, label, contentType, extension } = state;
  const [metadata, match, override] = [
    matchedMetadata.get(state),
    firstMatch.get(state),
    templateOverride.get(state),
  ];
  const hookRun = existingHookRun(state);
  const scoped = hookRun?.scoped ?? [];
  clearRouting(state);
  return () => {
    Object.assign(state, { reachedRoute, controller, reachedAction, label, contentType, extension });
    matchedMetadata.set(state, metadata);
    firstMatch.set(state, match);
    templateOverride.set(state, override);
    if (hookRun) hookRun.scoped = scoped;
  };
}
