import { messageOf } from '../core/errors.js';
import { httpError } from '../core/http-errors.js';
import { MAX_NESTING } from './form.js';
import { slot } from './slot.js';

/** The texts of a multipart form whose parts were labelled as JSON. */
export const jsonParts = slot<Set<string>>('json parts');

/** Parses JSON, or throws a 400 whose message names `what`. By default it names the body. */
export function parseJson(text: string, what?: string): unknown {
  if (nestsTooDeep(text))
    throw httpError(400, `${what ?? 'The JSON body'} nests more than ${MAX_NESTING} levels deep.`);
  try {
    return JSON.parse(text);
  } catch (error) {
    // Some of V8's messages quote the body, which may hold a password, so the quotation is cut off.
    const message = messageOf(error);
    const reason = message.includes('is not valid JSON')
      ? (/^Unexpected token '.'/su.exec(message)?.[0] ?? 'Unexpected text')
      : message;
    throw httpError(400, `${what ?? 'The body'} is not valid JSON: ${reason}.`);
  }
}

function nestsTooDeep(text: string): boolean {
  if (text.length <= MAX_NESTING) return false;
  let depth = 0;
  let inString = false;
  for (let at = 0; at < text.length; at++) {
    const character = text[at];
    if (character === '"') inString = !inString;
    else if (inString) at += character === '\\' ? 1 : 0;
    else if (character === ']' || character === '}') depth--;
    else if ((character === '[' || character === '{') && ++depth > MAX_NESTING) return true;
  }
  return false;
}
