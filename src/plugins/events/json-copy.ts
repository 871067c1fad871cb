import { encodeJson } from '../../json/encode.js';
import { allJsonTypes } from '../../json/jsonify.js';
import type { RequestState } from '../../request/context.js';

/** Returns `value` as a worker will get it: plain JSON, by the request's own rules, with `null` for nothing. */
export function jsonCopy(state: RequestState | undefined, value: unknown): unknown {
  return JSON.parse(encodeJson(value ?? null, { types: state ? allJsonTypes([], state) : [] }));
}
