// Decides what kind of response a result is, and what type it has.
import { Readable } from 'node:stream';
import { types } from 'node:util';
import { isPlainObject } from '../core/options.js';
import { essenceOf } from '../request/media-types.js';
import { isStreamable, type Streamable } from '../response/stream.js';
import { isJsonTemplate } from '../templates/templates.js';

/** One content type that a handler can answer in, with the template that renders it. */
export interface Format {
  template: string | undefined;
  /** The type without parameters, for negotiation. */
  type: string;
  /** The type as it was declared. It is undefined when the type depends on the result. */
  contentType: string | undefined;
}

/** A handler's result, classified by how it is sent. */
export type Reply =
  | { kind: 'empty' }
  | { kind: 'json'; contentType: string }
  | { kind: 'text'; text: string; contentType: string }
  | { kind: 'bytes'; bytes: Buffer; contentType: string }
  | { kind: 'stream'; source: Streamable; contentType: string | undefined }
  | { kind: 'page'; template: string; contentType: string };

/** The settings that decide, together with the result itself, how a result is sent. */
export interface ReplyRules {
  template: string | undefined;
  /** The type that was declared, or set on `res`. */
  contentType: string | undefined;
  /** Whether the application has its own renderer for the `'json'` template. */
  rendersJson: boolean;
  /** Whether a string result is sent as JSON instead of as HTML. */
  isTextJson: boolean;
}

const EVENT_STREAM = 'text/event-stream';

/** Whether the result produces its body in chunks, so that it cannot be validated as a whole. */
export function isStreamed(result: unknown, contentType: string | undefined): boolean {
  return isStreamable(result) || (essenceOf(contentType) === EVENT_STREAM && types.isGeneratorObject(result));
}

export function replyTo(
  result: unknown,
  { template, contentType, rendersJson, isTextJson }: ReplyRules,
): Reply {
  if (isStreamable(result)) return { kind: 'stream', source: result, contentType };
  const isJson = isJsonTemplate(template);
  if (result === undefined && (isJson || template === undefined)) return { kind: 'empty' };
  if (template !== undefined && (!isJson || rendersJson))
    return { kind: 'page', template, contentType: contentType ?? 'text/html' };

  if (template === undefined) {
    const events = essenceOf(contentType) === EVENT_STREAM && eventsIn(result);
    if (events) return { kind: 'stream', source: Readable.from(events), contentType };
    if (typeof result === 'string' && !isTextJson)
      return { kind: 'text', text: result, contentType: contentType ?? 'text/html' };
    const bytes = bytesOf(result);
    if (bytes) return { kind: 'bytes', bytes, contentType: contentType ?? 'application/octet-stream' };
  }
  // JSON is never labelled as HTML, since a browser would run the markup in its strings.
  const isUsable = contentType && essenceOf(contentType) !== 'text/html';
  return { kind: 'json', contentType: isUsable ? contentType : 'application/json' };
}

/** Returns the server-sent events in a result that is one event or a list of them. */
function eventsIn(result: unknown): Iterable<unknown> | undefined {
  if (isPlainObject(result)) return [result];
  const isList =
    typeof result === 'object' && result !== null && Symbol.iterator in result && !ArrayBuffer.isView(result);
  return isList ? (result as Iterable<unknown>) : undefined;
}

function bytesOf(result: unknown): Buffer | undefined {
  if (result instanceof ArrayBuffer) return Buffer.from(result);
  return ArrayBuffer.isView(result)
    ? Buffer.from(result.buffer, result.byteOffset, result.byteLength)
    : undefined;
}

/** Returns the content type after `overrideTemplate`. Switching between JSON and a page switches the type too. */
export function typeAfterOverride(format: Format, template: string): string {
  if (isJsonTemplate(template) && !isJsonTemplate(format.template)) return 'application/json';
  if (!isJsonTemplate(template) && isJsonTemplate(format.template)) return 'text/html';
  return format.contentType ?? format.type;
}
