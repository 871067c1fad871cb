import { isHttpError } from '../../core/http-errors.js';
import type { Steps } from '../../core/steps.js';
import { markBodyRead } from '../../express/requests.js';
import type { BodyReader } from '../../request/body.js';
import type { RequestState } from '../../request/context.js';
import { isBodyUnread } from '../../request/media-types.js';

/** A body that matching had to look into, at a time when the request might yet go on to the rest of the app. */
export class PeekedBody {
  fields: unknown;
  #failure: Error | undefined;
  readonly #state: RequestState;
  readonly #hostBody: unknown;

  private constructor(state: RequestState) {
    this.#state = state;
    this.#hostBody = state.req.body;
  }

  static *of(state: RequestState, reader: BodyReader): Steps<PeekedBody> {
    const peeked = new PeekedBody(state);
    try {
      state.req.body = peeked.fields = yield* reader.peek(state);
    } catch (error) {
      if (!isHttpError(error)) throw error;
      peeked.#failure = error;
    }
    return peeked;
  }

  /** For after the guards, whose refusal comes first. */
  throwIfUnreadable(): void {
    if (this.#failure) throw this.#failure;
  }

  /** The request is ours. Unless a parser has read it since, `req.body` stands as the middlewares left it. */
  keep(): void {
    const { req } = this.#state;
    if (isBodyUnread(req)) markBodyRead(req.resume());
  }

  giveBack(): void {
    const { req } = this.#state;
    if (isBodyUnread(req)) req.body = this.#hostBody;
  }
}
