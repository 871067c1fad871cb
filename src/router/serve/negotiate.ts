import { httpError } from '../../core/http-errors.js';
import { bestMatch } from '../../request/accept.js';
import type { RequestState } from '../../request/context.js';
import { offerForExtension, type Endpoint, type Offer } from '../tree/endpoint.js';

/** Picks the type to answer in. A page that stands in for an error is never refused. */
export function negotiate(state: RequestState, endpoint: Endpoint, isErrorPage: boolean): Offer {
  const { offers, types } = endpoint;
  if (state.extension) return offerForExtension(endpoint, state.extension.slice(1)) as Offer;
  if (offers.length > 1) state.res.vary('Accept');
  const offer =
    offers[bestMatch(state.req.headers.accept, types)] ??
    offers.find(({ contentType }) => isErrorPage || !contentType);
  if (offer) return offer;
  throw httpError(406, `None of the types offered is acceptable: ${[...new Set(types)].join(', ')}.`);
}
