import { isUtf8 } from 'node:buffer';
import { TextDecoder } from 'node:util';
import { messageOf } from '../core/errors.js';
import { checkOptions, type Rule } from '../core/options.js';
import { decodeText, quote, sniffEncoding } from '../core/text.js';
import { problemWith } from './limits.js';

/** The options of an uploaded file's `text`. */
export interface TextOptions {
  /** The charset of a file that says nothing of its own and is not UTF-8, such as `'windows-1252'` for Excel's CSV. */
  fallback?: string;
}

/** What a form said about one of its files. */
export interface FilePart {
  field: string;
  name: string;
  type: string;
  charset: string | undefined;
}

const aCharset: Rule = [
  "a charset, such as 'windows-1252'",
  (value) => {
    try {
      return typeof value === 'string' && !!new TextDecoder(value);
    } catch {
      return false;
    }
  },
];

export function textOf(bytes: Buffer, { field, name, charset }: FilePart, options: TextOptions): string {
  checkOptions('text', options, { fallback: aCharset });
  const what = `The file ${quote(name)}`;
  const isUnknown = !charset && !sniffEncoding(bytes) && !isUtf8(bytes);
  // A charset of single bytes would make text of anything, such as a workbook.
  if (isUnknown && bytes.includes(0))
    throw problemWith(field, 400, `${what} is not text. Save it as text or CSV, in UTF-8.`);
  if (isUnknown && !options.fallback)
    throw problemWith(
      field,
      400,
      `${what} is not valid UTF-8. Save it as UTF-8, which Excel calls "CSV UTF-8".`,
    );
  try {
    return decodeText(bytes, isUnknown ? options.fallback : charset, what);
  } catch (error) {
    throw problemWith(field, 400, messageOf(error));
  }
}
