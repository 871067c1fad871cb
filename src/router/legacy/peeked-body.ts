// `_method`, or an id by name, may be in the body. It picks the route, so it is needed before any guard has run.
import { isHttpError } from '../../core/http-errors.js';
import type { Steps } from '../../core/steps.js';
import { markBodyRead } from '../../express/requests.js';
import { BodyReader } from '../../request/body.js';
import type { RequestState } from '../../request/context.js';
import { isBodyUnread } from '../../request/media-types.js';
import type { Slot } from '../../request/slot.js';
import type { PeekedBody } from '../serve/settings.js';

/** A body that was parsed without being consumed, and the fields that it has. */
export interface Peek extends PeekedBody {
  fields: unknown;
}

/** Parses a form or JSON body, and stores the result in `peeks`. The bytes stay in the request for a later parser. */
export function* peekFields(state: RequestState, reader: BodyReader, peeks: Slot<Peek>): Steps<unknown> {
  const { req } = state;
  if (!isBodyUnread(req)) return req.body;
  const earlier = peeks.get(state);
  if (earlier) return earlier.fields;

  const hostBody: unknown = req.body;
  let fields: unknown;
  let failure: Error | undefined;
  try {
    req.body = fields = yield* reader.peek(state);
  } catch (error) {
    if (!isHttpError(error)) throw error;
    failure = error;
  }
  peeks.set(state, {
    fields,
    throwIfUnreadable() {
      if (failure) throw failure;
    },
    // Unless a parser has read the body since, `req.body` stays as the middlewares left it.
    keep() {
      if (isBodyUnread(req)) markBodyRead(req.resume());
    },
    giveBack() {
      if (isBodyUnread(req)) req.body = hostBody;
      peeks.set(state, undefined);
    },
  });
  return fields;
}
