import { isPlainObject } from '../core/options.js';
import { unescapeBytes } from '../request/form.js';

export const REDACTED = '[redacted]';
const SECRET =
  /pass(word|wd|phrase|code)|secret|token|cookie|authori[sz]ation|credential|session|(api|private|access)[-_]?key/i;
/** These mark a secret only as whole words, so that `keyword` and `passenger` are still shown. */
const SECRET_WORD = /(^|[^a-z])(keys?|pass|pwd|pin|otp|jwt|auth|sig|signature)([^a-z]|$)/i;
const MAX_LENGTH = 4096;
const MAX_DEPTH = 4;
const MAX_ENTRIES = 50;

/** Tells whether the value of a field, a parameter or a header with this name must be hidden. */
export type IsSecret = (name: string) => boolean;

/** Builds a test that matches the default secret names and `extra`, or nothing at all if `extra` is `false`. */
export function secretTest(extra: readonly (string | RegExp)[] | false): IsSecret {
  if (extra === false) return () => false;
  const matches = (name: string, pattern: string | RegExp): boolean =>
    typeof pattern === 'string'
      ? name.toLowerCase().includes(pattern.toLowerCase())
      : name.search(pattern) >= 0;
  return (name) =>
    SECRET.test(name) ||
    SECRET_WORD.test(name.replace(/(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])/g, ' ')) ||
    extra.some((pattern) => matches(name, pattern));
}

/** Returns a small, JSON-safe copy of `value` with its secrets hidden. */
export function redact(name: string, value: unknown, isSecret: IsSecret, depth = 0): unknown {
  if (isSecret(name)) return REDACTED;
  if (typeof value === 'string') return redactText(value.slice(0, MAX_LENGTH), isSecret);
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
  if (isSecretJsonAsForm(entries, isSecret)) return REDACTED;
  return Object.fromEntries(
    entries.slice(0, MAX_ENTRIES).map(([key, item]) => [key, redact(key, item, isSecret, depth + 1)]),
  );
}

/** Detects a secret in JSON that was parsed as a form, and so was cut into names and values at each `=` and `&`. */
export function isSecretJsonAsForm(entries: readonly [string, unknown][], isSecret: IsSecret): boolean {
  return entries.some(
    ([name, value]) =>
      name.includes('"') && holdsSecretJson(`${name}=${typeof value === 'string' ? value : ''}`, isSecret),
  );
}

function holdsSecretJson(text: string, isSecret: IsSecret): boolean {
  return [...text.matchAll(/"([^"\\]{1,100})\\*"\s*:/g)].some(([, name]) => isSecret(name as string));
}

/** Hides secrets inside a string: in JSON, in a URL, or in a URL nested in another's query. */
function redactText(text: string, isSecret: IsSecret, depth = 0): string {
  if (holdsSecretJson(text, isSecret)) return REDACTED;
  const hidesSecret = (value: string): boolean =>
    depth < MAX_DEPTH && redactText(value, isSecret, depth + 1) !== value;
  return text
    .replace(/(:\/\/[^/:@\s]*:)[^/\s]+@/g, (all, lead: string) =>
      isSecret('password') ? `${lead}${REDACTED}@` : all,
    )
    .replace(
      /([?&#]|^(?=[\w.[\]%-]+=))([^=&?#]*)=([^&#]*)/g,
      (pair, lead: string, name: string, value: string) =>
        isSecret(unescapeBytes(name)) || hidesSecret(unescapeBytes(value))
          ? `${lead}${name}=${REDACTED}`
          : pair,
    );
}
