import { httpError } from '../core/http-errors.js';
import { isPlainObject } from '../core/options.js';
import { settle, type Steps } from '../core/steps.js';
import { decodeText } from '../core/text.js';
import { DEFAULT_BODY_LIMIT } from '../request/body.js';
import { essenceOf, isJsonType } from '../request/media-types.js';
import type { Shape } from './shape.js';

export const A_JSON_PART = 'A JSON part of the form';
const TOO_LARGE = `The JSON parts of the form are larger than the limit of ${DEFAULT_BODY_LIMIT} bytes.`;

/** Whether the schema might expect a file. It may recognise one by its type, its fields or a custom predicate. */
function couldMeanFile(file: Blob, shape: Shape): boolean {
  return (
    shape.has('file') ||
    shape.has('any') ||
    shape.objects.some(
      ({ names, required, tests }) =>
        (names.has('size') || (names.size === 0 && tests.length > 0)) &&
        required.every((name) => name in file),
    )
  );
}

function wantsGroup(file: Blob, shape: Shape): boolean {
  return (
    !shape.takesText &&
    !couldMeanFile(file, shape) &&
    (shape.has('object') || (shape.has('array') && !couldMeanFile(file, shape.item(0))))
  );
}

/** The JSON in a multipart form. It takes many times its size once parsed, so it has the limit of a JSON body. */
export class JsonParts {
  /** The text of each field that has not yet counted towards the limit. */
  readonly #uncounted: string[] = [];
  #size = 0;

  /** `labelled` holds the texts that the client labelled as JSON, for which a syntax error is reported. */
  constructor(readonly labelled: Set<string>) {}

  /** Counts a field that is about to be parsed. It counts once, however many branches of a union parse it. */
  count(text: string): void {
    const at = this.#uncounted.indexOf(text);
    if (at < 0) return;
    this.#uncounted.splice(at, 1);
    // One field alone has passed the upload's own limit, which may be higher.
    if (this.#size === 0) this.#size = text.length;
    else this.#add(text.length);
  }

  /** Replaces a JSON file with its text where an object or a list is expected, as browsers label only files as JSON. */
  *read(sent: unknown, shape: Shape): Steps<unknown> {
    if (typeof sent === 'string') this.#uncounted.push(sent);
    if (sent instanceof Blob)
      return isJsonType(essenceOf(sent.type)) && wantsGroup(sent, shape) ? yield* this.#textOf(sent) : sent;
    if (!isPlainObject(sent) && !Array.isArray(sent)) return sent;
    const isList = Array.isArray(sent) || !shape.has('object');
    const entries: [string, unknown][] = [];
    for (const [key, value] of Object.entries(sent))
      entries.push([key, yield* this.read(value, isList ? shape.item(entries.length) : shape.property(key))]);
    return Array.isArray(sent) ? entries.map(([, value]) => value) : Object.fromEntries(entries);
  }

  *#textOf(file: Blob): Steps<string> {
    this.#add(file.size);
    const text = decodeText(Buffer.from(yield* settle(file.arrayBuffer())), undefined, A_JSON_PART);
    this.labelled.add(text);
    return text;
  }

  #add(size: number): void {
    this.#size += size;
    if (this.#size > DEFAULT_BODY_LIMIT) throw httpError(413, TOO_LARGE);
  }
}
