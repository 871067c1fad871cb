import { STATUS_CODES, type ServerResponse } from 'node:http';

/** Node's own methods and getters, such as `setHeader` and `writableEnded`, go by the first two. */
const FIELDS = ['_header', 'finished', 'statusCode', 'statusMessage'] as const;

type Fields = Record<(typeof FIELDS)[number], unknown>;

const DISGUISE = Symbol('disguise');
type Wearer = { [DISGUISE]: Disguise };

/** The same for every response, so that they share their shapes. */
const ACCESSORS = Object.fromEntries(
  FIELDS.map((field) => [
    field,
    {
      configurable: true,
      enumerable: true,
      get(this: Wearer): unknown {
        return this[DISGUISE].view[field];
      },
      set(this: Wearer, value: unknown): void {
        this[DISGUISE].view[field] = value;
      },
    },
  ]),
);

/**
 * Makes a held response look sent to everyone but its owner, as it would be without the hold. Otherwise
 * a second `res.send`, or Express's final handler, would rewrite it.
 */
export class Disguise {
  readonly #res: ServerResponse;
  readonly #isOwner: () => boolean;
  readonly #real: Fields;
  readonly #shown: Fields;
  readonly #first: Fields;

  constructor(res: ServerResponse, isOwner: () => boolean, hasHead: boolean) {
    const { _header, finished, statusCode, statusMessage } = res as unknown as Fields;
    this.#res = res;
    this.#isOwner = isOwner;
    this.#real = { _header, finished, statusCode, statusMessage };
    const reason = statusMessage || (STATUS_CODES[res.statusCode] ?? 'unknown');
    this.#shown = { ...this.#real, ...(hasHead && { _header: 'held', statusMessage: reason }) };
    this.#first = { ...this.#shown };
    (res as unknown as Wearer)[DISGUISE] = this;
    for (const field of FIELDS) Object.defineProperty(res, field, ACCESSORS[field] as PropertyDescriptor);
  }

  get view(): Fields {
    return this.#isOwner() ? this.#real : this.#shown;
  }

  showEnded(): void {
    this.#shown.finished = true;
  }

  remove(): void {
    for (const field of FIELDS)
      Object.defineProperty(this.#res, field, { value: this.#real[field], writable: true });
  }

  /** For once the head is sent. A status that is set too late changes nothing on the wire, but can be read back. */
  keepLateStatus(): void {
    const { statusCode, statusMessage } = this.#shown;
    if (statusCode !== this.#first.statusCode) Object.assign(this.#res, { statusCode });
    if (statusMessage !== this.#first.statusMessage) Object.assign(this.#res, { statusMessage });
  }
}
