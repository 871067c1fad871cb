import { PecanError } from '../../core/errors.js';
import { httpError } from '../../core/http-errors.js';
import { checkValue, type Rule } from '../../core/options.js';
import { refuseUnreadBody } from '../../request/body.js';
import type { RequestState } from '../../request/context.js';
import { isBodyUnread } from '../../request/media-types.js';
import { headersOf, type Headers } from '../../response/draft.js';
import { gateOf, ORDER } from '../../response/gate.js';
import { noTransaction } from '../errors.js';
import { ledgerOf } from '../ledger.js';
import type { Transaction } from '../transaction.js';
import { MAX_KEY_LENGTH, type IdempotencyOptions } from '../../controllers/idempotency.js';
import { decodeRecord, digestOf, encodeRecord, fingerprintOf } from './record.js';

const aScope: Rule = ['text or a number', (value) => ['string', 'number', 'bigint'].includes(typeof value)];

/** A request that came with an idempotency key. */
export class KeyedRequest {
  /** It is set from the claim of a new key until its record is saved. */
  #claim: { transactions: readonly Transaction<unknown>[]; earlierHeaders: Headers } | undefined;

  private constructor(
    readonly state: RequestState,
    readonly options: IdempotencyOptions,
    readonly key: string,
    readonly fingerprint: string,
  ) {
    gateOf(state).add(ORDER.ownTransactions, () => this.#refuseUnrecorded());
  }

  /** Returns nothing for a request without a key. */
  static async of(state: RequestState, options: IdempotencyOptions): Promise<KeyedRequest | undefined> {
    const { req } = state;
    const key: unknown =
      (options.key ? await options.key() : unquote(req.get('Idempotency-Key'))) ?? undefined;
    if (key === undefined && !options.required) return undefined;
    if (typeof key !== 'string' || key === '' || key.length > MAX_KEY_LENGTH) {
      const name = options.key ? 'idempotency key' : 'Idempotency-Key header';
      throw httpError(400, `The request needs an ${name} of 1 to ${MAX_KEY_LENGTH} characters.`);
    }
    // Without its body, the request could not be told from another.
    if (isBodyUnread(req)) refuseUnreadBody(req);
    const scope = await options.scope();
    checkValue("idempotency: the result of 'scope'", scope, aScope);
    return new KeyedRequest(state, options, digestOf([String(scope), key]), await fingerprintOf(req));
  }

  /** Takes the key. If it has a record, sets that status and those headers, and returns the body. */
  async claim(): Promise<Buffer | undefined> {
    const { res, label } = this.state;
    const ledger = ledgerOf(this.state);
    if (ledger.open.length === 0)
      throw noTransaction(
        `${label} has 'idempotency', which needs a write transaction. Attach a transaction hook.`,
      );
    this.#claim = { transactions: ledger.open, earlierHeaders: headersOf(res) };
    const text: unknown = await this.options.claim(this.key);
    if (text === undefined || text === null) return undefined;
    this.#claim = undefined;
    ledger.isReplay = true;
    const { request, status, headers, body } = decodeRecord(text, this.key);
    if (request !== this.fingerprint)
      throw httpError(422, 'This idempotency key was used for another request.');
    if (res.headersSent) return undefined;
    for (const [name, value] of Object.entries(headers)) res.setHeader(name, value);
    res.status(status).setHeader('Idempotent-Replayed', 'true');
    return body;
  }

  /** Records the answer to a new key, unless it is a failure. */
  async save(body: Buffer): Promise<void> {
    const { res } = this.state;
    const earlier = this.#claim?.earlierHeaders;
    if (!earlier || res.statusCode >= 400) return;
    const isOwn = ([name, value]: [string, unknown]): boolean =>
      !/^set-cookie$/i.test(name) && String(value) !== String(earlier[name]);
    const headers = Object.fromEntries(Object.entries(headersOf(res)).filter(isOwn));
    await this.options.save(
      this.key,
      encodeRecord({ request: this.fingerprint, status: res.statusCode, headers, body }),
    );
    this.#claim = undefined;
  }

  /** A key that was committed without its record would let the write happen again. */
  #refuseUnrecorded(): void {
    const { res, error, label = 'A method' } = this.state;
    if (
      res.statusCode >= 400 ||
      error !== undefined ||
      !this.#claim?.transactions.some(({ isOpen }) => isOpen)
    )
      return;
    throw new PecanError(
      'PECAN_NOT_RECORDED',
      `${label} has 'idempotency', so it must return its result or call redirect(). A stream, an internal redirect or a write to res cannot be recorded.`,
    );
  }
}

/** The IETF's draft writes the key as a quoted string, and most clients do not. */
function unquote(header: string | undefined): string | undefined {
  return header?.match(/^"(.*)"$/)?.[1]?.replace(/\\(["\\])/g, '$1') ?? header;
}
