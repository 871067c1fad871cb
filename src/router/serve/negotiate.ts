import { refuseContentType } from '../../content-type/require-content-type.js';
import { httpError } from '../../core/http-errors.js';
import { bestMatch } from '../../request/accept.js';
import type { RequestState } from '../../request/context.js';
import { offerForExtension, type Endpoint, type Offer } from '../tree/endpoint.js';
import { Exchange } from './exchange.js';

/** Picks the type to answer in, or throws a 406. It throws a 415 for a body that the method does not take. */
export function negotiate({ state, isFormPage }: Exchange, endpoint: Endpoint): Offer {
  const offer = pickOffer(state, endpoint, state.isSubrequest || isFormPage);
  state.contentType = offer.type;
  const refusal = endpoint.consumes && !isFormPage && refuseContentType(state.req, endpoint.consumes);
  if (refusal) throw refusal;
  return offer;
}

/**
 * Picks a type by the URL's extension or by `Accept`. An error page, or a method that declares no type, is never a 406.
 */
export function pickOffer(state: RequestState, endpoint: Endpoint, isErrorPage: boolean): Offer {
  const { offers, types } = endpoint;
  if (endpoint.expressHandlers) return offers[0] as Offer;
  if (state.extension) return offerForExtension(endpoint, state.extension.slice(1)) as Offer;
  if (offers.length > 1) state.res.vary('Accept');
  const offer =
    offers[bestMatch(state.req.headers.accept, types)] ??
    offers.find(({ contentType }) => isErrorPage || !contentType);
  if (offer) return offer;
  throw httpError(406, `None of the types offered is acceptable: ${[...new Set(types)].join(', ')}.`);
}
