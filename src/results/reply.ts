import { Readable } from 'node:stream';
import { isPlainObject } from '../core/options.js';
import type { Steps } from '../core/steps.js';
import { simplify, type JsonRule } from '../json/encode.js';
import { allJsonTypes } from '../json/jsonify.js';
import type { RequestState } from '../request/context.js';
import { essenceOf } from '../request/media-types.js';
import { slot } from '../request/slot.js';
import { sendJson, sendText } from '../response/send.js';
import { isStreamable, sendStream, type Streamable } from '../response/stream.js';
import type { Settings } from '../router/serve/settings.js';
import type { Offer } from '../router/tree/endpoint.js';
import { isJsonTemplate, templateOverride } from '../templates/templates.js';

/** The method's result, and the template that it went to. */
export const rendering = slot<{ template: string | undefined; result: unknown }>('rendering');

/** A result that is ready to send. */
export type Reply =
  | { kind: 'empty' }
  | { kind: 'json'; value: unknown; contentType: string }
  | { kind: 'body'; body: string | Uint8Array; contentType: string }
  | { kind: 'stream'; source: Streamable; contentType: string | undefined };

/** The rules that the method's result will be encoded by, unless it goes to a template. */
export function jsonTypesFor(
  settings: Settings,
  state: RequestState,
  offer: Offer,
): readonly JsonRule[] | undefined {
  const template = templateOverride.get(state)?.template ?? offer.template;
  return template === undefined || isJsonTemplate(template)
    ? allJsonTypes(settings.jsonTypes, state)
    : undefined;
}

/** A result that has yet to go through its template. */
export interface Page {
  kind: 'template';
  template: string;
  result: unknown;
  contentType: string;
}

export function* renderTemplate(
  { templates }: Settings,
  state: RequestState,
  { template, result, contentType }: Page,
): Steps<Reply> {
  return {
    kind: 'body',
    body: yield* templates.render(state, template, result, essenceOf(contentType)),
    contentType,
  };
}

/** `ownType` is a Content-Type that the method set on `res` itself. */
export function replyTo(
  settings: Settings,
  state: RequestState,
  offer: Offer,
  result: unknown,
  ownType: string | undefined,
): Reply | Page {
  const override = templateOverride.get(state);
  const template = override?.template ?? offer.template;
  const declared =
    override?.contentType ??
    ownType ??
    (override ? typeAfterOverride(offer, override.template) : offer.contentType);
  rendering.set(state, { template, result });
  if (isStreamable(result))
    return {
      kind: 'stream',
      source: result,
      contentType: declared,
    };

  if (
    template === undefined &&
    essenceOf(declared) === 'text/event-stream' &&
    (isPlainObject(result) || isIterableOfEvents(result))
  )
    return {
      kind: 'stream',
      source: Readable.from(isPlainObject(result) ? [result] : result),
      contentType: declared,
    };

  const isJson = isJsonTemplate(template);
  if (result === undefined && (isJson || template === undefined)) return { kind: 'empty' };
  if (template !== undefined && (!isJson || settings.templates.replacesJson))
    return { kind: 'template', template, result, contentType: declared ?? offer.type };
  if (!isJson && typeof result === 'string')
    return { kind: 'body', body: result, contentType: declared ?? 'text/html' };
  if (!isJson && (result instanceof ArrayBuffer || ArrayBuffer.isView(result))) {
    const body =
      result instanceof ArrayBuffer
        ? Buffer.from(result)
        : Buffer.from(result.buffer, result.byteOffset, result.byteLength);
    return { kind: 'body', body, contentType: declared ?? 'application/octet-stream' };
  }
  // JSON is never labelled HTML: a browser would run the markup in its strings.
  const contentType = declared && essenceOf(declared) !== 'text/html' ? declared : 'application/json';
  return { kind: 'json', value: simplify(result, allJsonTypes(settings.jsonTypes, state)), contentType };
}

function isIterableOfEvents(value: unknown): value is Iterable<unknown> {
  return (
    typeof value === 'object' && value !== null && Symbol.iterator in value && !ArrayBuffer.isView(value)
  );
}

/** Switching between JSON and a page switches the type with it. */
function typeAfterOverride(offer: Offer, template: string): string {
  if (isJsonTemplate(template) === isJsonTemplate(offer.template)) return offer.contentType ?? offer.type;
  return isJsonTemplate(template)
    ? 'application/json'
    : offer.template === undefined
      ? (offer.contentType ?? offer.type)
      : 'text/html';
}

/** Only a stream is waited for. */
export function sendReply(
  { res }: RequestState,
  reply: Reply,
  statusIsChosen: boolean,
  filterEvent?: (event: unknown) => Promise<unknown>,
): Promise<void> | void {
  switch (reply.kind) {
    case 'empty':
      if (!statusIsChosen && res.statusCode === 200) res.statusCode = 204;
      return void res.end();
    case 'json':
      return sendJson(res, reply.value, reply.contentType);
    case 'body':
      if (typeof reply.body === 'string') return sendText(res, reply.body, reply.contentType);
      return void res
        .set('Content-Type', reply.contentType)
        .send(Buffer.isBuffer(reply.body) ? reply.body : Buffer.from(reply.body));
    case 'stream':
      return sendStream(res, reply.source, reply.contentType, filterEvent);
  }
}
