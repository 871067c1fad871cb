import { aBoolean, aFunction, checkOptions, checkValue } from '../core/options.js';
import type { Awaitable } from '../core/steps.js';

/** The options of `idempotency`. `claim` and `save` are called inside the request's transaction, and must use it. */
export interface IdempotencyOptions {
  /** Says whose keys these are, such as the user's id. Clients in one scope can read each other's answers. */
  scope(): Awaitable<string | number | bigint>;
  /** Inserts `key`, which is 64 hex digits, into a unique column. If it is there already, returns its record. */
  claim(key: string): Awaitable<string | null | undefined | void>;
  /** Stores `record`, which is text, beside the key. */
  save(key: string, record: string): unknown;
  /** Reads the client's key from elsewhere than the `Idempotency-Key` header. */
  key?(): Awaitable<string | null | undefined>;
  /** Whether a request without a key gets a 400. */
  required?: boolean;
}

export const MAX_KEY_LENGTH = 255;

export const IDEMPOTENCY: unique symbol = Symbol.for('express-pecan idempotency');

/** The value for the `idempotency` option of `expose`. */
export interface Idempotency {
  readonly [IDEMPOTENCY]: IdempotencyOptions;
}

/**
 * Makes requests safe to repeat: one that comes again with its key gets the recorded answer, and changes nothing.
 * @example
 * const once = idempotency({ scope: () => user.current().id, claim, save });
 * class Payments { @expose('json', { body: Payment, idempotency: once }) post(payment: Payment) {} }
 */
export function idempotency(options: IdempotencyOptions): Idempotency {
  const functions = { scope: aFunction, claim: aFunction, save: aFunction };
  checkOptions('idempotency', options, { ...functions, key: aFunction, required: aBoolean });
  for (const name of Object.keys(functions))
    checkValue(`idempotency: '${name}'`, Reflect.get(options, name), aFunction);
  return { [IDEMPOTENCY]: options };
}
