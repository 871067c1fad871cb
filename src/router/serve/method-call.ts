import { refuseContentType } from '../../content-type/require-content-type.js';
import { matchedMetadata } from '../../controllers/matched-metadata.js';
import type { Steps } from '../../core/steps.js';
import { refuseUnreadBody } from '../../request/body.js';
import { essenceOf, hasBody, isBodyUnread, isJsonType, MULTIPART } from '../../request/media-types.js';
import { existingGate } from '../../response/gate.js';
import { Responder } from '../../results/responder.js';
import type { Match } from '../match/outcome.js';
import type { Offer } from '../tree/endpoint.js';
import { functionOf } from '../tree/node.js';
import { bindArguments } from './bind-arguments.js';
import type { Exchange } from './exchange.js';
import { negotiate } from './negotiate.js';
import { firstMatch } from './routing-state.js';

/** For once its guards have passed. */
export function settleOn(exchange: Exchange, match: Match): void {
  const { state } = exchange;
  matchedMetadata.set(state, match.route.metadata);
  if (!firstMatch.get(state)) firstMatch.set(state, match);
  exchange.branch = match.route.branch;
}

/**
 * The stages of serving one method, in their order. Each gives what is left to wait for, if anything, so that a
 * request which needs no waiting pays for none.
 */
export class MethodCall {
  readonly #exchange: Exchange;
  readonly #match: Match;
  readonly #offer: Offer;
  #bringsBody = false;
  #responder: Responder | undefined;

  /** Throws a 406 or a 415. */
  constructor(exchange: Exchange, match: Match) {
    const { state, failedForm } = exchange;
    const { endpoint } = match.route;
    this.#exchange = exchange;
    this.#match = match;
    this.#offer = negotiate(state, endpoint, state.isSubrequest || !!failedForm);
    state.contentType = this.#offer.type;
    const refusal = endpoint.consumes && !failedForm && refuseContentType(state.req, endpoint.consumes);
    if (refusal) throw refusal;
  }

  readBody(): Promise<Buffer> | undefined {
    const { settings, state, peeked } = this.#exchange;
    this.#bringsBody = hasBody(state.req);
    peeked?.keep();
    return this.#bringsBody
      ? settings.body.begin(state, this.#match.route.endpoint.consumes !== undefined)
      : undefined;
  }

  /** Sets the context's `args`. */
  bind(body: Buffer | undefined): Steps<void> | undefined {
    const { settings, state } = this.#exchange;
    const { values, route } = this.#match;
    const type = body && settings.body.finish(state, body);
    return bindArguments(state, route.endpoint, values, type !== undefined && isJsonType(type));
  }

  /** `noteEnd` must follow, once the method has returned or failed. */
  invoke(): unknown {
    const exchange = this.#exchange;
    const { state } = exchange;
    const { req, res } = state;
    const { endpoint, branch } = this.#match.route;
    if (endpoint.options.status) res.statusCode = endpoint.options.status;
    if (exchange.failedForm) res.statusCode = exchange.failedForm.status;
    if (this.#bringsBody && isBodyUnread(req) && essenceOf(req.headers['content-type']) === MULTIPART)
      state.refuseBody = refuseUnreadBody;
    existingGate(state)?.watchEnd();
    exchange.hasCalledMethod = true;
    this.#responder = new Responder(state, exchange.settings, endpoint, this.#offer);
    return functionOf(branch.node, endpoint).apply(branch.node.controller, state.args);
  }

  noteEnd(): void {
    this.#exchange.state.refuseBody = undefined;
  }

  deliver(result: unknown): Steps<void> | undefined {
    return this.#responder?.respond(result, this.#exchange);
  }
}
