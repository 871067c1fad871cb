import { types } from 'node:util';
import { refuseContentType } from '../../content-type/require-content-type.js';
import { matchedMarks } from '../../controllers/matched-marks.js';
import type { Steps } from '../../core/steps.js';
import { allJsonTypes } from '../../json/jsonify.js';
import { refuseUnreadBody } from '../../request/body.js';
import { essenceOf, hasBody, isBodyUnread, isJsonType, MULTIPART } from '../../request/media-types.js';
import { existingGate } from '../../response/gate.js';
import { OwnAnswer } from '../../response/own-answer.js';
import { discard, isStreamable, isWebResponse } from '../../response/stream.js';
import {
  jsonTypesFor,
  renderTemplate,
  replyTo,
  sendReply,
  type Page,
  type Reply,
} from '../../results/reply.js';
import { warnIfBypassed, type ResultFilter } from '../../signature/returns/result-filter.js';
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
  matchedMarks.set(state, match.route.marks);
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
  #filtersEvents = false;
  #earlierType: unknown;
  #ownAnswer: OwnAnswer | undefined;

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
    this.#earlierType = res.getHeader('content-type');
    existingGate(state)?.watchEnd();
    exchange.hasCalledMethod = true;
    this.#ownAnswer = new OwnAnswer(res);
    return functionOf(branch.node, endpoint).apply(branch.node.controller, state.args);
  }

  noteEnd(): void {
    this.#exchange.state.refuseBody = undefined;
  }

  deliver(result: unknown): Steps<void> | undefined {
    const { state, interruption, settings } = this.#exchange;
    const { resultFilter, label } = this.#match.route.endpoint;
    const isOwn = this.#ownAnswer?.isMeantBy(result);
    const isAnswered = isOwn || state.res.headersSent || state.res.writableEnded;
    if (resultFilter && (isAnswered || isWebResponse(result)))
      warnIfBypassed(state.res, label, (warning) => settings.tree.audit.warn(warning));
    if (isOwn) return undefined;
    if (isAnswered || interruption) return void discard(result);
    const isStream =
      isStreamable(result) || (state.contentType === 'text/event-stream' && types.isGeneratorObject(result));
    this.#filtersEvents = isStream;
    return resultFilter && !isStream ? this.#filter(resultFilter, result) : this.#reply(result);
  }

  *#filter(filter: ResultFilter, result: unknown): Steps<void> {
    const { settings, state } = this.#exchange;
    const rest = this.#reply(
      yield* filter.apply(
        result,
        jsonTypesFor(settings, state, this.#offer),
        this.#match.route.endpoint.label,
      ),
    );
    if (rest) yield* rest;
  }

  #reply(result: unknown): Steps<void> | undefined {
    const { settings, state } = this.#exchange;
    const type = state.res.getHeader('content-type');
    const reply = replyTo(
      settings,
      state,
      this.#offer,
      result,
      type === this.#earlierType ? undefined : (type as string),
    );
    if (reply.kind === 'template' || reply.kind === 'stream') return this.#sendSlowly(reply, result);
    return void this.#send(reply, result);
  }

  *#sendSlowly(reply: Reply | Page, result: unknown): Steps<void> {
    const { settings, state } = this.#exchange;
    const streaming = this.#send(
      reply.kind === 'template' ? yield* renderTemplate(settings, state, reply) : reply,
      result,
    );
    if (streaming) yield streaming;
  }

  #send(reply: Reply, result: unknown): Promise<void> | void {
    const exchange = this.#exchange;
    if (exchange.interruption) return discard(result);
    exchange.endFormPage();
    const { settings, state } = exchange;
    const { resultFilter, label, options } = this.#match.route.endpoint;
    const filterEvent =
      resultFilter && this.#filtersEvents
        ? (event: unknown) =>
            resultFilter.applyToEvent(event, allJsonTypes(settings.jsonTypes, state), label, (warning) =>
              settings.tree.audit.warn(warning),
            )
        : undefined;
    return sendReply(state, reply, options.status !== undefined, filterEvent);
  }
}
