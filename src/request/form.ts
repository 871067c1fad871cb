import { httpError } from '../core/http-errors.js';
import { decodeAs } from '../core/text.js';
import { slot } from './slot.js';

export const MAX_PARAMETERS = 1000;
export const MAX_NESTING = 128;

/** The fields of a form or a query, without nesting. A repeated name gives a list. */
export type Fields<T = string> = Record<string, T | T[]>;

/** The text fields that had arrived when an upload was refused. */
export const partialForm = slot<Fields>('partial form');

/** Returns an object with no prototype, so that `__proto__` and `constructor` are ordinary field names. */
export function emptyFields<T>(): Fields<T> {
  return Object.create(null) as Fields<T>;
}

export function addField<T>(fields: Fields<T>, name: string, value: T): void {
  const earlier = fields[name];
  if (earlier === undefined) fields[name] = value;
  else if (Array.isArray(earlier)) earlier.push(value);
  else fields[name] = [earlier, value];
}

/** Replaces each percent-escape with the character that has its byte's value. It never throws or applies a charset. */
export function unescapeBytes(text: string): string {
  return text.replace(/%([\da-f]{2})/gi, (_escape, hex: string) => String.fromCharCode(parseInt(hex, 16)));
}

/**
 * Parses urlencoded text. Express's parsers and `req.query` are not used, because they differ between Express 4 and 5,
 * and they silently drop parameters and garble bad escapes.
 */
export function parseForm(text: string, source: 'query' | 'form', charset?: string): Fields {
  const fields = emptyFields<string>();
  // The ASCII after an escape is decoded with it, since in charsets like Shift_JIS a second byte may be a letter.
  const decode = (part: string): string =>
    part
      .replaceAll('+', ' ')
      .replace(/%[\da-f]{2}[ -~]*/gi, (run) =>
        decodeAs(Buffer.from(unescapeBytes(run), 'latin1'), charset, `The ${source}`),
      );

  let count = 0;
  for (const [pair] of text.matchAll(/[^&]+/g)) {
    if (++count > MAX_PARAMETERS) {
      throw httpError(
        source === 'form' ? 413 : 400,
        `The ${source} has more than ${MAX_PARAMETERS} parameters.`,
      );
    }
    const equals = pair.indexOf('=');
    if (equals < 0) addField(fields, decode(pair), '');
    else addField(fields, decode(pair.slice(0, equals)), decode(pair.slice(equals + 1)));
  }
  return fields;
}
