import { isUtf8 } from 'node:buffer';
import { TextDecoder } from 'node:util';
import { httpError } from './http-errors.js';

/** Detects the encoding from a byte-order mark, or from the zero bytes that ASCII has in UTF-16 and UTF-32. */
export function sniffEncoding(bytes: Buffer): string | undefined {
  // The bytes are read by index, because array destructuring would allocate an iterator.
  const { 0: a, 1: b, 2: c, 3: d } = bytes;
  if (a === 0xef && b === 0xbb && c === 0xbf) return 'utf-8';
  if ((a === 0 && b === 0) || (c === 0 && d === 0)) return 'utf-32';
  if ((a === 0xff && b === 0xfe) || (a !== 0 && b === 0)) return 'utf-16le';
  if ((a === 0xfe && b === 0xff) || (a === 0 && b !== undefined)) return 'utf-16be';
  return undefined;
}

/** ASCII counts as UTF-8, its superset. `TextDecoder` would read it as Windows-1252, and garble any UTF-8 in it. */
function isUtf8Label(charset: string | undefined): boolean {
  return !charset || /^(utf-?8|(us-)?ascii)$/i.test(charset);
}

/** Decodes `bytes` in this charset. Invalid bytes are never replaced: they throw a 4xx that names `what`. */
export function decodeAs(bytes: Buffer, charset: string | undefined, what: string): string {
  if (isUtf8Label(charset)) {
    if (isUtf8(bytes)) return bytes.toString();
    throw httpError(400, `${what} is not valid UTF-8. Send UTF-8, or name its charset in Content-Type.`);
  }
  const decoder = decoderFor(charset ?? '', what);
  try {
    // Without `stream`, some Node releases take a shortcut that reads Windows-1252's € as a control.
    return decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch {
    throw httpError(400, `${what} is not valid ${decoder.encoding.toUpperCase()}.`);
  }
}

/** Decodes a whole document. An encoding that is detected from its first bytes overrides the declared charset. */
export function decodeText(bytes: Buffer, declared: string | undefined, what: string): string {
  const text = decodeAs(bytes, sniffEncoding(bytes) ?? declared, what);
  return text.charCodeAt(0) === 0xfeff ? text.slice(1) : text;
}

function decoderFor(charset: string, what: string): TextDecoder {
  try {
    return new TextDecoder(charset.replace(/^latin-1$/i, 'latin1'), { fatal: true });
  } catch {
    throw httpError(
      415,
      `${what} is in the unsupported charset ${quote(charset.toUpperCase())}. Send UTF-8.`,
    );
  }
}

/** Makes a client's text safe to put in a message: short, quoted and on one line. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 80 ? `${text.slice(0, 80)}…` : text);
}
