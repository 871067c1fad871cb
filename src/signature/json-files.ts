import { httpError } from '../core/http-errors.js';
import { isPlainObject } from '../core/options.js';
import { settle, type Steps } from '../core/steps.js';
import { decodeText } from '../core/text.js';
import { DEFAULT_BODY_LIMIT } from '../request/body.js';
import { essenceOf, isJsonType } from '../request/media-types.js';
import type { Shape } from './shape.js';

const WHAT = 'A JSON part of the form';

export function jsonPartsTooLarge(): Error {
  return httpError(
    413,
    `The JSON parts of the form are larger than the limit of ${DEFAULT_BODY_LIMIT} bytes.`,
  );
}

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

/**
 * Replaces an uploaded JSON file with its text where the schema expects an object or a list. A browser can label a
 * form part as JSON only by sending it as a file.
 */
export class JsonFiles {
  #size = 0;

  /** The text of each replaced file is added to `texts`, so that it can be parsed as JSON later. */
  constructor(readonly texts: Set<string>) {}

  *read(sent: unknown, shape: Shape): Steps<unknown> {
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
    if ((this.#size += file.size) > DEFAULT_BODY_LIMIT) throw jsonPartsTooLarge();
    const text = decodeText(Buffer.from(yield* settle(file.arrayBuffer())), undefined, WHAT);
    this.texts.add(text);
    return text;
  }
}
