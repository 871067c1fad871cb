import { isPlainObject } from '../core/options.js';
import { unescapeBytes } from '../request/form.js';

const REDACTED = '[redacted]';
const SECRET =
  /pass(word|wd|phrase|code)|^(pass|pwd)$|secret|token|cookie|authori[sz]ation|credential|session|api[-_]?key|private[-_]?key/i;
const MAX_DEPTH = 4;
const MAX_ENTRIES = 50;

export type IsSecret = (name: string) => boolean;

/** The default secrets and `extra`, or none at all for `false`. */
export function secretTest(extra: readonly (string | RegExp)[] | false): IsSecret {
  if (extra === false) return () => false;
  const matches = (name: string, pattern: string | RegExp): boolean =>
    typeof pattern === 'string'
      ? name.toLowerCase().includes(pattern.toLowerCase())
      : name.search(pattern) >= 0;
  return (name) => SECRET.test(name) || extra.some((pattern) => matches(name, pattern));
}

/** A small, JSON-safe copy of `value` with its secrets hidden. */
export function redact(name: string, value: unknown, isSecret: IsSecret, depth = 0): unknown {
  if (isSecret(name)) return REDACTED;
  if (typeof value === 'string') return redactQuery(value.slice(0, 4096), isSecret);
  if (typeof value === 'bigint' || value instanceof Date) return String(value);
  if (typeof value !== 'object' || value === null) return value;
  if (value instanceof Blob) return `[file ${(value as File).name}, ${value.size} bytes]`;
  if (ArrayBuffer.isView(value)) return `[${value.byteLength} bytes]`;
  if (depth >= MAX_DEPTH) return '[…]';
  if (Array.isArray(value))
    return value.slice(0, MAX_ENTRIES).map((item) => redact('', item, isSecret, depth + 1));
  // Of a class instance only the public fields are shown: the rest can lead to sockets and raw headers.
  const entries = Object.entries(value).filter(
    ([key, item]) => isPlainObject(value) || (!key.startsWith('_') && typeof item !== 'object'),
  );
  return Object.fromEntries(
    entries.slice(0, MAX_ENTRIES).map(([key, item]) => [key, redact(key, item, isSecret, depth + 1)]),
  );
}

/** For `url` and `referer`, where a token sits inside the value. */
function redactQuery(text: string, isSecret: IsSecret): string {
  return text.replace(/([?&])([^=&?#]*)=[^&#]*/g, (pair, lead: string, name: string) =>
    isSecret(unescapeBytes(name)) ? `${lead}${name}=${REDACTED}` : pair,
  );
}
