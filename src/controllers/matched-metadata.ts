import type { RequestState } from '../request/context.js';
import { slot } from '../request/slot.js';
import type { Metadata } from './metadata.js';

/** Holds the metadata of the request's matched method, with its controller's `transactional` as a default. */
export const matchedMetadata = slot<Metadata>('matched marks');

/** Whether the request is past its checks and middlewares. */
export function hasReachedRoute(state: RequestState): boolean {
  return state.reachedRoute ? !!matchedMetadata.get(state) : !!state.req.route;
}
