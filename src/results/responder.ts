// The steps from a handler's result to its response, for the router's methods and for `signature` alike.
import type { Steps } from '../core/steps.js';
import type { Warning } from '../core/warnings.js';
import { simplify, type JsonRule } from '../json/encode.js';
import { allJsonTypes } from '../json/jsonify.js';
import type { RequestState } from '../request/context.js';
import { essenceOf } from '../request/media-types.js';
import { slot } from '../request/slot.js';
import { sendConditionally } from '../response/conditions.js';
import type { Draft } from '../response/draft.js';
import { OwnAnswer } from '../response/own-answer.js';
import { discard, isWebResponse, sendStream } from '../response/stream.js';
import { ResultFilter, warnIfBypassed } from '../signature/returns/result-filter.js';
import { isJsonTemplate, templateOverride, Templates } from '../templates/templates.js';
import { isStreamed, replyTo, typeAfterOverride, type Format, type Reply, type ReplyRules } from './reply.js';
import { isStreamingResult } from './streaming.js';

/** Records a controller method's result and its template, for the test helpers and for plugins to read. */
export const rendering = slot<{ template: string | undefined; result: unknown }>('rendering');

/** What a `Responder` needs to know about a handler. */
export interface ResultHandler {
  /** The handler's name, for messages. */
  label: string;
  /** Applies the handler's `returns` schema, if it has one. */
  resultFilter: ResultFilter | undefined;
  /** Whether the handler declares a status. If so, an empty result keeps that status and does not become a 204. */
  hasOwnStatus?: boolean;
  /** Whether a string result is sent as JSON instead of as HTML. */
  isTextJson?: boolean;
}

/** What a `Responder` needs from the router or the `signature` that is serving the request. */
export interface ResultSettings {
  jsonTypes: readonly JsonRule[];
  /** Only the router has templates. */
  templates?: Templates;
  warnOnce(warning: Warning): void;
}

/** A request that an error, such as a timeout, may take over while its result is being prepared. */
export interface Interruptible {
  /** The error that has taken over the response, if any. The result is then discarded. */
  readonly interruption: unknown;
  beforeSending(): void;
}

/** Turns one handler's result into its response. Make it just before the handler is called, since it watches `res`. */
export class Responder {
  readonly #ownAnswer: OwnAnswer;
  readonly #earlierType: unknown;

  constructor(
    readonly state: RequestState,
    readonly settings: ResultSettings,
    readonly handler: ResultHandler,
    readonly format: Format,
    readonly request?: Interruptible,
    readonly draft?: Draft,
  ) {
    this.#earlierType = state.res.getHeader('content-type');
    this.#ownAnswer = new OwnAnswer(state.res);
  }

  /** Sends the handler's result, unless the handler has answered itself. Returns any steps that remain to be run. */
  respond(returned: unknown): Steps<void> | undefined {
    const { res } = this.state;
    const { resultFilter, label } = this.handler;
    const answersItself = this.#ownAnswer.isMeantBy(returned);
    const isAnswered = answersItself || res.headersSent || res.writableEnded;
    if (resultFilter && (isAnswered || isWebResponse(returned)))
      warnIfBypassed(res, label, this.settings.warnOnce);
    if (answersItself) return undefined;
    if (isAnswered || this.request?.interruption) return void discard(returned);

    // A 304 has no body, so it needs no result.
    if (res.statusCode === 304 && returned === undefined) return this.#send({ kind: 'empty' }, returned);

    const rules = this.#rules();
    return resultFilter && !isStreamed(returned, rules.contentType)
      ? this.#filterAndReply(resultFilter, returned, rules)
      : this.#reply(returned, rules, resultFilter);
  }

  *#filterAndReply(filter: ResultFilter, returned: unknown, rules: ReplyRules): Steps<void> {
    // A template gets the models themselves, and JSON gets them encoded.
    const isForJson = rules.template === undefined || isJsonTemplate(rules.template);
    const result = yield* filter.apply(returned, isForJson ? this.#jsonTypes : undefined, this.handler.label);
    const rest = this.#reply(result, rules);
    if (rest) yield* rest;
  }

  #reply(result: unknown, rules: ReplyRules, eventFilter?: ResultFilter): Steps<void> | undefined {
    if (this.settings.templates) rendering.set(this.state, { template: rules.template, result });
    const reply = replyTo(result, rules);
    return reply.kind === 'page'
      ? this.#renderAndSend(reply.template, result, reply.contentType)
      : this.#send(reply, result, eventFilter);
  }

  *#renderAndSend(template: string, result: unknown, contentType: string): Steps<void> {
    const templates = this.settings.templates as Templates;
    const body = yield* templates.render(this.state, template, result, essenceOf(contentType));
    this.#send(
      typeof body === 'string'
        ? { kind: 'text', text: body, contentType }
        : { kind: 'bytes', bytes: Buffer.from(body), contentType },
      result,
    );
  }

  #send(
    reply: Exclude<Reply, { kind: 'page' }>,
    result: unknown,
    eventFilter?: ResultFilter,
  ): Steps<void> | undefined {
    const json = reply.kind === 'json' ? simplify(result, this.#jsonTypes) : undefined;
    if (this.request?.interruption) return void discard(result);
    this.request?.beforeSending();
    if (reply.kind === 'stream') return this.#stream(reply, eventFilter);
    if (this.draft) this.draft.capture(this.#sendWhole.bind(this, reply, json));
    else this.#sendWhole(reply, json);
    return undefined;
  }

  #sendWhole(reply: Exclude<Reply, { kind: 'page' | 'stream' }>, json: unknown): void {
    const { res } = this.state;
    switch (reply.kind) {
      case 'empty':
        if (!this.handler.hasOwnStatus && res.statusCode === 200) res.statusCode = 204;
        return void res.end();
      // `res.send` adds the charset to text, so `res.set` need not look it up as well.
      case 'json':
        return sendConditionally(res.setHeader('Content-Type', reply.contentType), 'json', json);
      case 'text':
        return sendConditionally(res.setHeader('Content-Type', reply.contentType), 'send', reply.text);
      case 'bytes':
        return sendConditionally(res.set('Content-Type', reply.contentType), 'send', reply.bytes);
    }
  }

  *#stream({ source, contentType }: Extract<Reply, { kind: 'stream' }>, filter?: ResultFilter): Steps<void> {
    const filterEvent = (event: unknown): Promise<unknown> | undefined =>
      filter?.applyToEvent(event, this.#jsonTypes, this.handler.label, this.settings.warnOnce);
    isStreamingResult.set(this.state, true);
    try {
      yield sendStream(this.state.res, source, contentType, filter && filterEvent);
    } finally {
      isStreamingResult.set(this.state, false);
    }
  }

  get #jsonTypes(): readonly JsonRule[] {
    return allJsonTypes(this.settings.jsonTypes, this.state);
  }

  /** Picks the template and type. `overrideTemplate` wins, then a type set on `res`, then the declared format. */
  #rules(): ReplyRules {
    const { state, settings, format } = this;
    const override = settings.templates && templateOverride.get(state);
    const onResponse = state.res.getHeader('content-type') as string | undefined;
    const ownType = onResponse === this.#earlierType ? undefined : onResponse;
    return {
      template: override?.template ?? format.template,
      contentType:
        override?.contentType ??
        ownType ??
        (override ? typeAfterOverride(format, override.template) : format.contentType),
      rendersJson: settings.templates?.replacesJson ?? false,
      isTextJson: this.handler.isTextJson ?? false,
    };
  }
}
